package revalidate

import (
	"fmt"
	"time"

	"github.com/herdgate/herdgate/internal/storage/fill"
	"github.com/herdgate/herdgate/store"
)

// Kind is how a flight ended.
type Kind uint8

// The kinds of outcome.
const (
	Failed      Kind = iota // the origin gave no usable answer
	Stored                  // this process fetched Entry
	Found                   // Entry was in the store, or another replica put it there
	Unshareable             // the response is for the client that caused the fetch alone
	Shed                    // the origin limit's queue was full
	Skipped                 // a background refresh that was not due after all, a read-ahead that brought nothing, or a queued fetch whose clients left
)

// Outcome is what a flight tells those who wait for it.
type Outcome struct {
	Kind  Kind
	Entry *store.Entry
	// Body is set if Entry's body is still arriving.
	Body *fill.Buffer
	// Awaited says that a Found entry came from a fetch which the flight waited for.
	Awaited bool
	// InMemory and OnDisk say where a Found entry was, if not in Redis.
	InMemory, OnDisk bool
	// Unkept says that a Stored entry is for the flight's waiters only: a purge overtook it.
	Unkept bool
	// Local says that a Stored entry is not worth sending to Redis.
	Local bool
	// Ends says that the job's stale entry must not be used any more.
	Ends bool
	// ErrorPage is the response of a Failed fetch, if other clients may be given it. It is never stored.
	ErrorPage *store.Entry

	// The rest reaches waiters on other replicas too.

	// Status is the origin's, or 0.
	Status int
	// Reason is one word on why the response was Unshareable, the fetch Failed, or a Stored entry is not kept.
	Reason string
	// Personal says that the outcome may owe to who asked.
	Personal bool
	// RetryAfter is how long the origin asked to be left alone.
	RetryAfter time.Duration
}

func (o Outcome) note() string {
	if o.Kind != Failed && o.Kind != Unshareable {
		return ""
	}
	return fmt.Sprintf("%d %d %t %d %q", o.Kind, o.Status, o.Personal, o.RetryAfter, o.Reason)
}

// outcomeOf reports false for a note that only means "look again".
func outcomeOf(note string) (Outcome, bool) {
	var o Outcome
	_, err := fmt.Sscanf(note, "%d %d %t %d %q", &o.Kind, &o.Status, &o.Personal, &o.RetryAfter, &o.Reason)
	return o, err == nil && (o.Kind == Failed || o.Kind == Unshareable)
}
