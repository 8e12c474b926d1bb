// Package traffic tests the herdgate binary from outside: real clients on
// one side, origins written in the tests on the other, and sockets between.
// It has no code but its tests.
package traffic
