package fleet

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

const (
	// MaxUnsent and maxUnsentBytes bound the purges kept while Redis is away.
	// Past either, the fleet is told to revalidate everything.
	MaxUnsent      = 10_000
	maxUnsentBytes = 16 << 20
	// One exchange sends this many purges, and stops adding them at this many bytes.
	sendBatch      = 500
	sendBatchBytes = 128 << 10

	purgeWait = 2 * time.Second
	// By the end of writeWait a replica that has not confirmed has run out of
	// trustWindow, and checks with Redis before it serves anything.
	writeWait = trustWindow + 250*time.Millisecond
)

// The errors of Purge.
var (
	ErrRedisUnavailable = errors.New("applied on this replica only, because Redis cannot be reached or refuses this replica; it reaches the fleet when Redis is back")
	ErrUnconfirmed      = errors.New("recorded for the fleet, but not every replica confirmed it in time; the others apply it when they next reach Redis")
)

// Receipt says how many replicas have applied a purge.
type Receipt struct{ Replicas, Confirmed int }

// outbox holds this replica's purges until the fleet has confirmed them.
type outbox struct {
	unsent      []*outgoing
	unsentBytes int
	// logged are in the fleet's log and wait for confirmations.
	logged []*outgoing
	// notes are records that nobody waits for.
	notes      []string
	overflowed bool
	// waiting has the purges of writes that no exchange has taken yet, by what they purge.
	waiting map[purgelog.Purge][]*outgoing
}

// mergeAfter is how many equal purges wait before the next shares the last one's record. With a single
// record, each of two writers would take its own write for the only one: see store.Store.PurgedOnce.
const mergeAfter = 2

func (box *outbox) queue(purges ...*outgoing) {
	for _, o := range purges {
		box.unsent, box.unsentBytes = append(box.unsent, o), box.unsentBytes+o.change.Size()
	}
}

type outgoing struct {
	change purgelog.Purge
	made   time.Time
	// hurried purges hold up a client's write, so they do not wait out a second try at Redis.
	hurried bool
	// position is at or after the purge's record in the log.
	position uint64
	// inLog and appliedHere say how the purge has come, or will come, into this replica's purge log.
	inLog, appliedHere bool

	receipt  Receipt
	err      error
	answered bool
	done     chan struct{}
}

func (o *outgoing) answer(err error) {
	if !o.answered {
		o.answered, o.err = true, err
		close(o.done)
	}
}

// Purge sends purges through the fleet's log, and returns the worst of their
// results. They are not applied here first: that would apply each twice, and
// fence the fetch that it has just caused.
func (f *Fleet) Purge(ctx context.Context, purges []purgelog.Purge, hurried bool) (Receipt, error) {
	queued := f.enqueue(purges, hurried)
	wait := purgeWait
	if hurried {
		wait = writeWait
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for _, o := range queued {
		select {
		case <-o.done:
		case <-ctx.Done():
		}
	}

	f.mutex.Lock()
	defer f.mutex.Unlock()
	replicas := int(f.replicas.Load())
	receipt, err := Receipt{Replicas: replicas, Confirmed: replicas}, error(nil)
	for _, o := range queued {
		if o.inLog {
			o.answer(ErrUnconfirmed)
		} else if !o.answered {
			f.applyHere(o, ErrRedisUnavailable)
		}
		if err == nil || errors.Is(o.err, ErrRedisUnavailable) {
			receipt, err = o.receipt, o.err
		}
	}
	return receipt, err
}

func (f *Fleet) enqueue(purges []purgelog.Purge, hurried bool) (queued []*outgoing) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	box := &f.outbox
	for _, c := range purges {
		o := &outgoing{change: c, made: time.Now(), hurried: hurried, done: make(chan struct{})}
		o.receipt.Replicas = int(f.replicas.Load())
		equals := box.waiting[c]
		if hurried && len(equals) == mergeAfter {
			o = equals[mergeAfter-1]
			if o.appliedHere { // a fetch may have begun since
				f.log.Apply(c, false)
			}
			queued = append(queued, o)
			continue
		}
		full := len(box.unsent) >= MaxUnsent || box.unsentBytes >= maxUnsentBytes
		if full {
			box.overflowed = true
		} else {
			box.queue(o)
		}
		if hurried && !full {
			box.waiting[c] = append(equals, o)
		}
		if full || !f.up.Load() {
			f.applyHere(o, ErrRedisUnavailable)
		} else {
			f.Wake()
		}
		queued = append(queued, o)
	}
	return queued
}

func (f *Fleet) applyHere(o *outgoing, err error) {
	if !o.appliedHere {
		o.appliedHere = true
		f.log.Apply(o.change, false)
	}
	if !o.answered {
		o.receipt.Confirmed = max(o.receipt.Confirmed, 1)
		o.answer(err)
	}
}

// takeOutbox returns the next purges to send, and all records: theirs and the notes.
func (f *Fleet) takeOutbox() (sent []*outgoing, records []string) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	// While Redis is away, probe without them: a frozen server runs every probe when it wakes.
	// If it refuses them, a probe that succeeds without them would only hide that.
	if f.failures > 0 && !f.refused {
		return nil, nil
	}
	if f.outbox.overflowed {
		f.outbox.overflowed = false
		f.outbox.notes = append(f.outbox.notes, purgelog.DoubtRecord())
	}
	records = slices.Clone(f.outbox.notes)
	bytes := 0
	for _, o := range f.outbox.unsent {
		if len(sent) == sendBatch || bytes >= sendBatchBytes {
			break
		}
		delete(f.outbox.waiting, o.change) // a write that ends from now on needs a later record
		record := o.change.Encode(f.ClockOffset())
		sent, records, bytes = append(sent, o), append(records, record), bytes+len(record)
	}
	return sent, records
}

// abandonOutbox follows a failed exchange. It answers the hurried purges, or
// if Redis is down all of them, and then turns the shared tier off.
func (f *Fleet) abandonOutbox(down bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if down {
		f.up.Store(false)
	}
	// Redis may come back without the logged ones, so those given up on are sent again.
	f.outbox.logged = slices.DeleteFunc(f.outbox.logged, func(o *outgoing) bool {
		if down || o.hurried {
			f.outbox.queue(o)
		}
		return down || o.hurried
	})
	for _, o := range f.outbox.unsent {
		if down || o.hurried {
			f.applyHere(o, ErrRedisUnavailable)
		}
	}
}

// carryOver queues for a new log the id of the old one's last record, if it had any, and the purges that it had not confirmed.
func (f *Fleet) carryOver(lastRecord string) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if lastRecord != "" {
		f.outbox.notes = append(f.outbox.notes, purgelog.CarryRecord(lastRecord))
	}
	f.outbox.queue(f.outbox.logged...)
	f.outbox.logged = nil
}

// settleOutbox follows a successful exchange, and returns how soon the next is needed.
func (f *Fleet) settleOutbox(reply syncReply, sent []*outgoing, appended int) time.Duration {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	box := &f.outbox
	for _, o := range sent {
		o.position, o.inLog = reply.head, true
		box.unsentBytes -= o.change.Size()
	}
	box.logged = append(box.logged, sent...)
	box.notes, box.unsent = box.notes[appended-len(sent):], box.unsent[len(sent):]

	pause, applied := heartbeat, f.log.Head().Sequence
	box.logged = slices.DeleteFunc(box.logged, func(o *outgoing) bool {
		if o.answered {
			return true
		}
		o.receipt = Receipt{Replicas: len(reply.confirmed) + 1}
		for _, position := range append(slices.Clip(reply.confirmed), int64(applied)) {
			if position >= int64(o.position) {
				o.receipt.Confirmed++
			}
		}
		if o.receipt.Confirmed == o.receipt.Replicas && !reply.settling {
			o.answer(nil)
			return true
		}
		pause = min(pause, time.Since(o.made)/4, 25*time.Millisecond)
		return false
	})

	// Entries in Redis are safe to read again once the log has all that was purged here.
	if reply.caughtUp() && !f.up.Load() && len(box.unsent) == 0 && !box.overflowed {
		f.up.Store(true)
	}
	if len(box.unsent)+len(box.notes) > 0 || box.overflowed {
		return 0
	}
	return pause
}

// Counts returns the size of the fleet, and how many purges applied here Redis has yet to receive.
func (f *Fleet) Counts() (replicas, pending int) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, o := range f.outbox.unsent {
		if o.appliedHere {
			pending++
		}
	}
	return int(f.replicas.Load()), pending
}
