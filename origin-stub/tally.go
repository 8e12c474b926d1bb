package main

import "sync"

// maxMissingIDs bounds the memory that ids beyond the catalog can take.
const maxMissingIDs = 1 << 20

// totals are the stub's counts of requests.
type totals struct {
	Calls       int `json:"calls"`
	Writes      int `json:"writes"`
	NotModified int `json:"not_modified"`
	NotFound    int `json:"not_found"`
	Failed      int `json:"failed"`
}

// tally counts requests, and reads for each id.
type tally struct {
	mutex   sync.Mutex
	totals  totals
	byID    []uint32 // the catalog's ids
	missing map[uint64]uint32
}

func newTally(catalogSize uint64) *tally {
	return &tally{byID: make([]uint32, catalogSize+1), missing: map[uint64]uint32{}}
}

func (t *tally) countCall(id uint64) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.totals.Calls++
	if id < uint64(len(t.byID)) {
		t.byID[id]++
	} else if len(t.missing) < maxMissingIDs || t.missing[id] > 0 {
		t.missing[id]++
	}
}

// count raises one field of t.totals.
func (t *tally) count(total *int) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	*total++
}

func (t *tally) callsFor(id uint64) uint32 {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if id < uint64(len(t.byID)) {
		return t.byID[id]
	}
	return t.missing[id]
}

func (t *tally) snapshot() totals {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	return t.totals
}

func (t *tally) reset() {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.totals = totals{}
	clear(t.byID)
	clear(t.missing)
}
