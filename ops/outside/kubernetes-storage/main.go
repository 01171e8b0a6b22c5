// Runs Kubernetes' storage tests on its etcd3 store, against a server that is already running.
//
//	kubernetes-storage -test.list .
//	kubernetes-storage -endpoint HOST:PORT -test.run '^NAME$'
//
// Each test needs an empty server, which sends progress notices every second.
package main

import (
	"flag"
	"regexp"
	"testing"

	"k8s.io/apiserver/pkg/util/feature"
)

var endpoint = flag.String("endpoint", "", "the server's address")

// A test is named for Kubernetes' function, and then for each setting of the feature gates.
func (c storageCase) tests() []testing.InternalTest {
	if c.gates == nil {
		return []testing.InternalTest{{Name: c.name, F: func(t *testing.T) { c.run(open(t)) }}}
	}
	var tests []testing.InternalTest
	for _, gates := range c.gates {
		tests = append(tests, testing.InternalTest{Name: c.name + ":" + gates, F: func(t *testing.T) {
			check(t, feature.DefaultMutableFeatureGate.Set(gates))
			c.run(open(t))
		}})
	}
	return tests
}

func main() {
	var tests []testing.InternalTest
	for _, each := range cases {
		tests = append(tests, each.tests()...)
	}
	testing.Main(regexp.MatchString, tests, nil, nil)
}
