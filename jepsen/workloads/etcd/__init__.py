"""The workloads that use etcd's API, each in the way of etcd's own clients."""
