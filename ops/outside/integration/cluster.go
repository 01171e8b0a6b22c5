// Package integration takes the place of the framework in which etcd's own Go tests start their
// clusters. It connects them to the running servers that $ENDPOINTS lists, with commas between.
package integration

import (
	"log"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
)

type ClusterConfig struct{ Size int }

type Cluster struct{ clients []*clientv3.Client }

func Endpoints() []string {
	listed := os.Getenv("ENDPOINTS")
	if listed == "" {
		log.Fatal("no server is named: set ENDPOINTS")
	}
	return strings.Split(listed, ",")
}

func BeforeTest(testing.TB) {}

func NewClient(_ testing.TB, config clientv3.Config) (*clientv3.Client, error) {
	return clientv3.New(config)
}

func connect(member int) *clientv3.Client {
	endpoints := Endpoints()
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{endpoints[member%len(endpoints)]}})
	if err != nil {
		log.Fatal(err)
	}
	return client
}

func NewCluster(_ testing.TB, config *ClusterConfig) *Cluster {
	cluster := &Cluster{}
	for member := range config.Size {
		cluster.clients = append(cluster.clients, connect(member))
	}
	return cluster
}

func (c *Cluster) Client(member int) *clientv3.Client { return c.clients[member] }

func (c *Cluster) RandClient() *clientv3.Client { return c.clients[rand.IntN(len(c.clients))] }

func (c *Cluster) Terminate(t testing.TB) { CloseClients(t, c.clients) }

func CloseClients(_ testing.TB, clients []*clientv3.Client) {
	for _, client := range clients {
		client.Close()
	}
}

func clientMaker(members int, made *[]*clientv3.Client) func() *clientv3.Client {
	var lock sync.Mutex
	return func() *clientv3.Client {
		lock.Lock()
		defer lock.Unlock()
		client := connect(len(*made) % members)
		*made = append(*made, client)
		return client
	}
}

func MakeSingleNodeClients(_ testing.TB, _ *Cluster, made *[]*clientv3.Client) func() *clientv3.Client {
	return clientMaker(1, made)
}

func MakeMultiNodeClients(_ testing.TB, c *Cluster, made *[]*clientv3.Client) func() *clientv3.Client {
	return clientMaker(len(c.clients), made)
}
