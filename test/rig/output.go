package rig

import (
	"bytes"
	"sync"
)

const (
	outputLimit = 4 << 20
	raceMarker  = "WARNING: DATA RACE"
)

// transcript holds the latest output of a process. Once the race detector has
// spoken it stops discarding old output and drops new output instead, so the
// report survives a chatty process.
type transcript struct {
	mutex sync.Mutex
	text  []byte
}

func (t *transcript) Write(chunk []byte) (int, error) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if len(t.text) >= 2*outputLimit {
		return len(chunk), nil
	}
	t.text = append(t.text, chunk...)
	if len(t.text) > outputLimit && !bytes.Contains(t.text, []byte(raceMarker)) {
		t.text = append(t.text[:0], t.text[len(t.text)-outputLimit/2:]...)
	}
	return len(chunk), nil
}

func (t *transcript) String() string {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	return string(t.text)
}
