//go:build !linux

package disk

func bootClock() (boot uint64, uptime int64) { return 0, 0 }
