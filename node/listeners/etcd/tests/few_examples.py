"""A pytest plugin for python-etcd3's suite, which starts etcdctl for each random example."""

from hypothesis import HealthCheck, settings

settings.register_profile("few", max_examples=10, database=None, derandomize=True,
                          suppress_health_check=list(HealthCheck))
settings.load_profile("few")
