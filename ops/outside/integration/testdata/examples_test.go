// Compiled with the tests and examples of etcd's package concurrency, which call these.
package concurrency_test

import "tidemark/outside/integration"

var exampleEndpoints = integration.Endpoints

func forUnitTestsRunInMockedContext(_, example func()) { example() }
