package revalidate

import "sync"

type flightKey struct {
	key, vary, variant string
	stale              uint64
	group              uint8
}

func (j Job) flightKey() flightKey { return flightKey{j.Key, j.Vary, j.Variant, j.Stale.ID(), j.Group} }

// flightList has the flights that requests may join.
type flightList struct {
	mutex sync.Mutex
	byKey map[flightKey]*Flight
}

// findOrAdd returns the listed flight for job. If there is none, or it is avoid, it lists a new one.
func (l *flightList) findOrAdd(c *Coordinator, job Job, avoid *Flight) (flight *Flight, fresh bool) {
	key := job.flightKey()
	l.mutex.Lock()
	defer l.mutex.Unlock()
	flight = l.byKey[key]
	if flight != nil && flight != avoid {
		return flight, false
	}
	flight = newFlight(c, job)
	l.byKey[key] = flight
	return flight, true
}

// remove leaves any flight that has taken this one's place.
func (l *flightList) remove(flight *Flight) {
	key := flight.job.flightKey()
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.byKey[key] == flight {
		delete(l.byKey, key)
	}
}

func (l *flightList) empty() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return len(l.byKey) == 0
}
