package graphql

import (
	"context"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/internal/storage/table"
)

const (
	// A client sends a document only when the origin has lost it. So the fleet's
	// note of it must outlast restarts, and is written again while the hash is in use.
	noteLife, noteRenewal = 30 * 24 * time.Hour, time.Hour
	notePrefix            = "graphql:"
	// maxOperationsText bounds what is remembered of one document.
	maxOperationsText = 4 << 10
	// recordSize is about what a table's record takes, with its name and hash.
	recordSize = 320
)

// Notes are short texts that the replicas of a fleet share. *store.Store has them.
type Notes interface {
	// Note returns "" if there is none, or if the fleet cannot be asked.
	Note(ctx context.Context, name string) string
	SetNote(ctx context.Context, name, text string, life time.Duration) (written bool)
}

// documents has the operations of persisted queries, by hash. It keeps no document.
type documents struct {
	known table.Table[string, document]
	notes Notes
}

type document struct {
	operations operations
	// noted is when this replica last wrote the fleet's note. It is zero if it has not.
	noted time.Time
}

func newDocuments(notes Notes) *documents {
	return &documents{notes: notes, known: otter.Must(&otter.Options[string, document]{
		MaximumWeight: maxRemembered,
		Weigher:       func(_ string, d document) uint32 { return recordSize + uint32(len(d.operations)) },
	})}
}

// learn takes the operations of the document whose SHA-256 is hash.
func (d *documents) learn(ctx context.Context, hash string, found operations) {
	if len(found) > maxOperationsText {
		return
	}
	learnt := document{operations: found, noted: time.Now()}
	d.known.Set(hash, learnt) // first, so that other requests do not renew the note too
	written := d.notes.SetNote(ctx, notePrefix+hash, string(found), noteLife)
	if !written {
		learnt.noted = learnt.noted.Add(time.Minute - noteRenewal) // try again in a minute
		d.known.Set(hash, learnt)
	}
}

// refresh reads the fleet's note of a hash that this replica does not know, and renews that of one that it does.
func (d *documents) refresh(ctx context.Context, hash string) {
	known, found := d.known.GetIfPresent(hash)
	if !found {
		known.operations = operations(d.notes.Note(ctx, notePrefix+hash))
	}
	if known.operations != "" && time.Since(known.noted) > noteRenewal {
		d.learn(ctx, hash, known.operations)
	}
}
