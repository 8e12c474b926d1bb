package purgelog

import (
	"encoding/binary"
	"errors"
	"time"
)

// restartGap is how far the tick jumps in Load. A stored entry may carry a tick
// of changes that were never saved, and every later purge must come after it.
const restartGap = 1 << 32

// maxChanges bounds the time that Load takes. A journal is rewritten before it has this many.
const maxChanges = 2_000_000

var errUnreadable = errors.New("the saved purge log is unreadable")

// Load returns the log that Save's results describe: a whole state, then the changes in order.
// shift is added to the times of soft and gradual purges.
func Load(capacity int, data []byte, shift time.Duration) (*Log, error) {
	l, in := New(capacity), &decoder{data: data, shift: shift}
	if in.number() != opWhole {
		return nil, errUnreadable
	}
	l.loadWhole(in)
	for changes := 0; len(in.data) > 0 && !in.failed; changes++ {
		in.failIf(changes == maxChanges)
		switch op := in.number(); op {
		case opApply, opApplyLocal:
			l.Apply(in.purge(), op == opApply)
		case opDoubt:
			l.Doubt()
		case opSkip:
			l.Skip()
		case opResume:
			l.Resume(in.number(), in.number())
		case opLastRecord:
			l.SetLastRecord(in.text())
		case opShortDigest:
			l.latestShortDigest.Store(in.number())
		default:
			in.failed = true
		}
	}
	if in.failed {
		return nil, errUnreadable
	}
	head := l.Head()
	head.Tick += restartGap
	l.head.Store(&head)
	return l, nil
}

func (l *Log) loadWhole(in *decoder) {
	l.seed = in.number()
	l.head.Store(&Position{Tick: in.number(), Epoch: in.number(), Sequence: in.number()})
	l.floor.Store(in.number())
	l.floorSequence = in.number()
	l.last = lastRecord{in.number(), in.number(), in.text()}
	for i := range l.prefixLengths {
		l.prefixLengths[i].Store(in.number())
	}
	l.patterns.dropped.Store(in.number())
	for n := in.count(maxPatterns); n > 0 && !in.failed; n-- {
		tick := in.number()
		p, err := newPattern(in.purge())
		if err != nil { // from a release with other limits
			l.patterns.dropped.Store(max(l.patterns.dropped.Load(), tick))
			continue
		}
		l.patterns.add(p, tick)
	}
	for n := in.count(Capacity); n > 0 && !in.failed; n-- {
		o := orderedRecord{in.number(), in.number(), in.number()}
		l.order = append(l.order, o)
		hasRecord := in.number() != 0
		if !hasRecord {
			continue
		}
		r := record{spare: in.number()}
		for i := range r.latest {
			r.latest[i] = occurrence{in.number(), in.instant()}
		}
		l.records.Set(o.hash, r)
		l.slot(o.hash).Store(o.tick)
		l.latest[selectorOf(o.hash)].Store(o.tick)
	}
}

// decoder returns zeros once it has failed.
type decoder struct {
	data   []byte
	shift  time.Duration
	failed bool
}

func (d *decoder) failIf(condition bool) { d.failed = d.failed || condition }

// count reads the length of a list.
func (d *decoder) count(limit uint64) uint64 {
	n := d.number()
	d.failIf(n > limit)
	return n
}

func (d *decoder) number() uint64 {
	n, length := binary.Uvarint(d.data)
	d.failIf(length <= 0)
	if d.failed {
		return 0
	}
	d.data = d.data[length:]
	return n
}

func (d *decoder) instant() int64 {
	if at := int64(d.number()); at != 0 {
		return at + int64(d.shift)
	}
	return 0
}

func (d *decoder) text() string {
	length := d.number()
	d.failIf(length > min(uint64(len(d.data)), MaxValue))
	if d.failed {
		return ""
	}
	text := string(d.data[:length])
	d.data = d.data[length:]
	return text
}

func (d *decoder) purge() Purge {
	selector := d.number()
	c := Purge{Selector: Selector(selector), SoftAt: d.instant()}
	c.setSpareOrDeadline(d.number(), d.shift)
	c.Value, c.Host, c.digest = d.text(), d.text(), d.text()
	d.failIf(selector >= uint64(selectorCount))
	if d.failed {
		return Purge{}
	}
	return c
}
