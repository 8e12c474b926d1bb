//go:build !unix || race

package memory

// Every block is on the heap where there is no mmap, and under the race detector, which does not watch mapped memory.

func mapPages(int) []byte { return nil }

func unmapPages([]byte) bool { return false }
