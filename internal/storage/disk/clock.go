package disk

import "time"

// moment is one reading of every clock, from which the next process works out how much time has passed.
type moment struct {
	// Disk is on the disk's clock and Wall on the system's, in nanoseconds since 1970.
	Disk, Wall int64
	// Boot identifies this start of the machine, and Uptime counts from it. Both are 0 where the system does not tell.
	Boot   uint64
	Uptime int64
}

func (t *Tier) moment(offset time.Duration) moment {
	m := moment{Disk: t.options.Now() + int64(offset), Wall: t.options.WallClock().UnixNano()}
	m.Boot, m.Uptime = bootClock()
	return m
}

// since returns the longest time that any clock says has passed. It reports false if no clock can be trusted.
func (m moment) since(earlier moment) (elapsed int64, known bool) {
	elapsed = m.Wall - earlier.Wall
	if m.Boot != 0 && m.Boot == earlier.Boot {
		elapsed = max(elapsed, m.Uptime-earlier.Uptime)
	}
	return max(elapsed, 0), elapsed >= 0
}
