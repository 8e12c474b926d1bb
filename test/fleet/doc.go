// Package fleet tests a fleet from outside: real herdgate processes, a real
// Redis, and an origin that can hold a fetch at a barrier. It has only tests.
//
// They assert counts and versions. Bounds on time are in the benchmarks:
//
//	go test ./test/fleet -run '^$' -bench . -benchtime 5x
package fleet
