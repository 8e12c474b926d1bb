package purgelog

import (
	"encoding/binary"
	"errors"
	"time"
)

// restartGap is how far the tick jumps in Load. A stored entry may carry a tick
// of changes that were never saved, and every later purge must come after it.
const restartGap = 1 << 32

var errUnreadable = errors.New("the saved purge log is unreadable")

// Load returns the log that Save's results describe: a whole state, then the changes in order.
// shift is added to the times of soft purges.
func Load(capacity int, data []byte, shift time.Duration) (*Log, error) {
	l, in := New(capacity), &decoder{data: data, shift: shift}
	if in.number() != opWhole {
		return nil, errUnreadable
	}
	l.loadWhole(in)
	for len(in.data) > 0 && !in.failed {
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
	list := &patterns{dropped: in.number()}
	for n := in.number(); n > 0 && !in.failed; n-- {
		tick := in.number()
		p, err := compilePattern(in.purge())
		if err != nil { // from a release with other limits
			list.dropped = max(list.dropped, tick)
			continue
		}
		p.tick, list.kept = tick, append(list.kept, p)
	}
	l.patterns.Store(list)
	for n := in.number(); n > 0 && !in.failed; n-- {
		o := orderedRecord{in.number(), in.number(), in.number()}
		if l.order = append(l.order, o); in.number() == 0 {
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

func (d *decoder) number() uint64 {
	n, length := binary.Uvarint(d.data)
	if d.failed = d.failed || length <= 0; d.failed {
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
	if d.failed = d.failed || length > uint64(len(d.data)); d.failed {
		return ""
	}
	text := string(d.data[:length])
	d.data = d.data[length:]
	return text
}

func (d *decoder) purge() Purge {
	selector := d.number()
	c := Purge{Selector: Selector(selector), SoftAt: d.instant(), Spare: d.number(), Value: d.text(), Host: d.text(), digest: d.text()}
	tooLong := c.Selector == ByPrefix && len(c.Value) > MaxValue || len(c.digest) > MaxValue
	if d.failed = d.failed || selector >= uint64(selectorCount) || tooLong; d.failed {
		return Purge{}
	}
	return c
}
