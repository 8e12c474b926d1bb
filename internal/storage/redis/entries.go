package redis

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"time"
)

const (
	// MaxVariants bounds the variants of one URL.
	MaxVariants = 64
	// MaxVariantBytes bounds their sum. A single larger entry is stored alone.
	MaxVariantBytes = 32 << 20
	// LargestInline is the size of the largest entry that Claim returns.
	LargestInline = 256 << 10
)

var errUnexpectedReply = errors.New("a reply from Redis has an unexpected form")

// EntriesKey names the hash of a URL's variants. Its leases add a suffix and
// so share its Cluster slot. The entry holds the URL, and reads compare that.
func (t *Tier) EntriesKey(key string) string { return t.namespace + ":{" + digest(key) + "}" }

// LeaseKey names the lease of one variant.
func (t *Tier) LeaseKey(key, field string) string { return leaseKey(t.EntriesKey(key), field) }

func leaseKey(entriesKey, field string) string { return entriesKey + ":lease:" + field }

// Field names a variant inside the hash.
func Field(vary, variant string) string {
	if vary == "" {
		return "-"
	}
	return digest(vary + "\n" + variant)
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// Candidate is the variant that a request wants if the URL has this Vary.
type Candidate struct{ Vary, Field string }

// Lookup asks for a variant and, if there is nothing new, for its lease.
type Lookup struct {
	Key string
	// Candidates has at least one member. The first counts if the URL is not stored.
	Candidates []Candidate
	// Known is the id of an entry that the caller does not want.
	Known string
	// Token is the value of the lease, and Lease its time to live, or 0 to ask for none.
	Token string
	Lease time.Duration
	// Displace is the token of a holder whose lease may be taken.
	Displace string
	// Background lookups respect the rest that follows a failed fetch.
	Background bool
}

// Leases lists the leases that l may have taken.
func (l Lookup) Leases() (leases []Lease) {
	for _, candidate := range l.Candidates {
		leases = append(leases, Lease{Key: l.Key, Field: candidate.Field, Token: l.Token})
	}
	return leases
}

// Outcome is how a Lookup ended.
type Outcome string

// The outcomes of a Lookup.
const (
	OtherVary Outcome = "vary"  // no candidate has the stored Vary
	Found     Outcome = "entry" // Data is set
	TooLarge  Outcome = "large" // there is a new entry, which the caller may Read; Size is set
	Held      Outcome = "held"  // Holder and Remaining are set
	Resting   Outcome = "rest"  // Remaining is set
	Leased    Outcome = "lease" // the caller holds the lease
	Absent    Outcome = "free"  // there is nothing new, and no lease was asked for
)

// Version is what Redis held for a variant when it was claimed.
type Version struct {
	// ID is the entry's, and Pin that of the last entry that Pin wrote for the URL. Either may be empty.
	ID, Pin string
}

// Answer is the reply to a Lookup.
type Answer struct {
	Outcome      Outcome
	Vary         string
	Seen         Version
	Data, Holder string
	Remaining    time.Duration
	// Size is the entry's, or 0 if that is not known.
	Size int64
}

// Claim runs a Lookup in one round trip.
func (t *Tier) Claim(ctx context.Context, l Lookup) (Answer, error) {
	keys := []string{t.EntriesKey(l.Key)}
	arguments := []any{l.Known, l.Token, l.Lease.Milliseconds(), l.Displace, l.Background, LargestInline}
	for _, candidate := range l.Candidates {
		keys, arguments = append(keys, leaseKey(keys[0], candidate.Field)), append(arguments, candidate.Vary, candidate.Field)
	}
	reply, err := t.run(ctx, "claim", ReadTimeout, claimScript, keys, arguments...)
	if err != nil {
		return Answer{}, err
	}
	if len(reply) != 5 {
		return Answer{}, t.errors.note(errUnexpectedReply)
	}
	answer := Answer{Outcome: Outcome(reply[0]), Vary: reply[1], Seen: Version{ID: reply[2], Pin: reply[3]}}
	switch answer.Outcome {
	case Found:
		answer.Data = reply[4]
	case TooLarge:
		answer.Size, _ = strconv.ParseInt(reply[4], 10, 64) // unreadable counts as not known
	case Held, Resting:
		remaining, holder, _ := strings.Cut(reply[4], " ")
		milliseconds, _ := strconv.ParseInt(remaining, 10, 64) // unreadable counts as none left
		answer.Holder, answer.Remaining = holder, time.Duration(max(milliseconds, 0))*time.Millisecond
	}
	return answer, nil
}

// Lease names one holder's lease on a variant.
type Lease struct{ Key, Field, Token string }

// Renew sets the time to live of a lease, and reports whether the token still held it. A life of 0 frees it.
func (t *Tier) Renew(ctx context.Context, l Lease, life, timeout time.Duration) (held bool, err error) {
	reply, err := t.run(ctx, "renew", timeout, renewScript, []string{t.LeaseKey(l.Key, l.Field)}, l.Token, life.Milliseconds())
	return len(reply) == 1 && reply[0] == "ok", err
}

// Action is what a Write does to the stored variant.
type Action string

// The actions of a Write.
const (
	Release Action = "release" // leave it as it is
	Store   Action = "store"   // replace it
	End     Action = "end"     // delete it
	Pin     Action = "pin"     // replace all variants, and refuse the fetches under way
)

// Write ends a fetch.
type Write struct {
	Action Action
	// Lease has an empty Token if the fetch held none.
	Lease Lease
	Seen  Version
	// Rest holds back background lookups of the variant.
	Rest time.Duration
	// Notice is published, unless it is empty.
	Notice string

	// The rest is for Store and Pin.
	Vary, Field, ID string
	Life            time.Duration
	Data            []byte
	// InUse has the fields of variants that this replica serves from memory,
	// which Redis cannot see. When the URL is full, they are dropped last.
	InUse []string
}

// Written is how a Write ended.
type Written string

// The ends of a Write. Only Done changes the entry.
const (
	Done       Written = "ok"
	Lost       Written = "lost"       // the lease ran out
	Superseded Written = "superseded" // another fetch has stored the variant or holds its lease
)

// Finish runs a Write.
func (t *Tier) Finish(ctx context.Context, w Write) (Written, error) {
	timeout := ReadTimeout
	if w.Data != nil {
		timeout = writeTimeout
	}
	entriesKey := t.EntriesKey(w.Lease.Key)
	reply, err := t.run(ctx, "finish", timeout, finishScript, []string{entriesKey, leaseKey(entriesKey, w.Lease.Field)},
		w.Lease.Token, w.Lease.Field, w.Seen.ID, w.Seen.Pin,
		string(w.Action), w.Rest.Milliseconds(), t.channel, w.Notice,
		w.Vary, w.Field, w.ID, w.Life.Milliseconds(), MaxVariants, MaxVariantBytes, strings.Join(w.InUse, " "), w.Data)
	if err != nil {
		return "", err
	}
	if len(reply) == 0 {
		return "", t.errors.note(errUnexpectedReply)
	}
	t.NoteScriptError(strings.Join(reply[1:], ""))
	return Written(reply[0]), nil
}

// Read returns one encoded entry, or "" if it is absent or Redis fails.
func (t *Tier) Read(ctx context.Context, key, field string) (data string) {
	_ = t.guarded(ctx, "read", writeTimeout, func(ctx context.Context, c *clients) (err error) { // a failure is a miss
		data, err = c.data.HGet(ctx, t.EntriesKey(key), "entry:"+field).Result()
		return err
	})
	return data
}

// ReadAll returns the encoded entries of key, or none if Redis fails.
func (t *Tier) ReadAll(ctx context.Context, key string) (entries []string) {
	_ = t.guarded(ctx, "read", writeTimeout, func(ctx context.Context, c *clients) error { // a failure is a miss
		fields, err := c.data.HGetAll(ctx, t.EntriesKey(key)).Result()
		for name, data := range fields {
			if strings.HasPrefix(name, "entry:") {
				entries = append(entries, data)
			}
		}
		return err
	})
	return entries
}
