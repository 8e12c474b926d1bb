package purgelog

import (
	"encoding/binary"
	"slices"
)

// A saved log is a run of operations. Each is a letter, then numbers as unsigned
// varints and texts after their lengths. It is part of the disk tier's format,
// and so is the hash that records are filed under.
const (
	opWhole      = 'W' // the whole state
	opApply      = 'A'
	opApplyLocal = 'L' // a purge that is not from the fleet's log
	opDoubt      = 'D'
	opSkip       = 'S'
	opResume     = 'R'
	opLastRecord = 'I'
	// opShortDigest has the tick of the last purge by a short URL's digest. A release that
	// would miss those purges does not know it, and so starts with an empty disk.
	opShortDigest = 'Q'
)

// maxUnsaved bounds the changes that wait for Save. Past it, the next Save returns the whole state.
const maxUnsaved = 1 << 20

// lastRecord is the id of the record at a position of the fleet's log.
type lastRecord struct {
	epoch, sequence uint64
	id              string
}

// SetLastRecord notes the id of the record of the fleet's log that was applied last.
func (l *Log) SetLastRecord(id string) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := l.Head()
	l.last = lastRecord{head.Epoch, head.Sequence, id}
	l.noteChange(func(out []byte) []byte { return appendText(append(out, opLastRecord), id) })
}

// LastRecord returns the id of the record at Head, or "" if it is not known.
func (l *Log) LastRecord() string {
	l.mutex.RLock()
	defer l.mutex.RUnlock()
	if head := l.Head(); head.Epoch != l.last.epoch || head.Sequence != l.last.sequence {
		return ""
	}
	return l.last.id
}

// noteChange is called with the mutex held.
func (l *Log) noteChange(appendTo func([]byte) []byte) {
	if !l.saving {
		return
	}
	l.unsaved = appendTo(l.unsaved)
	if len(l.unsaved) > maxUnsaved {
		l.saving, l.unsaved = false, nil
	}
}

// Save returns the changes since the last call, for Load. It returns the whole
// state instead if that is wanted, at the first call, and after very many changes.
func (l *Log) Save(wantWhole bool) (data []byte, whole bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	data, whole = l.unsaved, wantWhole || !l.saving
	if whole {
		data = l.appendWhole(nil)
	}
	l.saving, l.unsaved = true, nil
	return data, whole
}

func (l *Log) appendWhole(out []byte) []byte {
	head := l.Head()
	out = appendNumbers(append(out, opWhole), l.seed, head.Tick, head.Epoch, head.Sequence, l.floor.Load(), l.floorSequence)
	out = appendText(appendNumbers(out, l.last.epoch, l.last.sequence), l.last.id)
	for i := range l.prefixLengths {
		out = appendNumbers(out, l.prefixLengths[i].Load())
	}
	out = appendNumbers(out, l.patterns.dropped.Load(), uint64(len(l.patterns.kept)))
	for _, p := range l.patterns.kept {
		out = p.purge.appendTo(appendNumbers(out, p.tick))
	}
	out = appendNumbers(slices.Grow(out, 32*len(l.order)), uint64(len(l.order)))
	for _, o := range l.order {
		out = appendNumbers(out, o.hash, o.tick, o.sequence)
		// A record follows the last purge that changed it.
		r, _ := l.records.GetIfPresent(o.hash)
		if r.latest[0].tick != o.tick {
			out = append(out, 0)
			continue
		}
		out = appendNumbers(out, 1, r.spare)
		for _, purge := range r.latest {
			out = appendNumbers(out, purge.tick, uint64(purge.at))
		}
	}
	if tick := l.latestShortDigest.Load(); tick != 0 {
		out = appendNumbers(append(out, opShortDigest), tick)
	}
	return out
}

func (c Purge) appendTo(out []byte) []byte {
	out = appendNumbers(out, uint64(c.Selector), uint64(c.SoftAt), c.spareOrDeadline())
	return appendText(appendText(appendText(out, c.Value), c.Host), c.digest)
}

func appendNumbers(out []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		out = binary.AppendUvarint(out, n)
	}
	return out
}

func appendText(out []byte, text string) []byte {
	return append(appendNumbers(out, uint64(len(text))), text...)
}
