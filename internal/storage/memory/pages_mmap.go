//go:build unix && !race

package memory

import "golang.org/x/sys/unix"

// mapPages returns nil if the system refuses.
func mapPages(size int) []byte {
	data, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	return data
}

func unmapPages(data []byte) bool { return unix.Munmap(data) == nil }
