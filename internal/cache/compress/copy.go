// Package compress makes and finds copies of stored responses in other content codings. policy.Choose says which is wanted.
//
// A copy is an entry of the memory tier, so MEMORY_SIZE counts it. Its key is no URL, and it is found only
// through the very entry that it was made from, its parent. So it needs no freshness, and a sweep removes it once the parent has gone.
// When the parent is replaced by one with the same body, as after a 304, the copy is relabelled and not made again.
package compress

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/maphash"
	"io"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

// mark starts a copy's key and its label. As the start of a tag, it keeps purges from matching.
const mark = "\x1f"

// These are a copy's Flags.
const (
	// flagNoGain says that the coding does not shrink the body. Only a client that refuses the plain body gets such a copy.
	flagNoGain uint32 = 1 << iota
	// flagNoBody says that the copy only records an attempt, so that it is not repeated.
	flagNoBody
	// flagTooLarge says that the attempt failed because the decoded body is over the limit.
	flagTooLarge
)

var keySeed = maphash.MakeSeed()

// appendKey writes a key that all versions of a variant share. Variants whose keys collide only replace each other's copies.
func appendKey(dst []byte, parent *store.Entry, coding policy.Coding) []byte {
	hash := maphash.String(keySeed, parent.Key)*31 + maphash.String(keySeed, parent.Variant)
	return appendHex(append(dst, mark[0], '0'+byte(coding)), hash)
}

// appendParent writes the start of a label. The label is a copy's only tag: its parent's ID and key, then the digest of that one's body.
func appendParent(dst []byte, parent *store.Entry) []byte {
	return appendHex(append(dst, mark...), parent.ID())
}

func appendHex(dst []byte, number uint64) []byte {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], number)
	return hex.AppendEncode(dst, raw[:])
}

func belongsTo(held, parent *store.Entry) bool {
	var space [32]byte
	return strings.HasPrefix(held.Tags, string(appendParent(space[:0], parent)))
}

// Order asks for a copy of Parent.
type Order struct {
	Parent *store.Entry
	Choice policy.Choice
	// Limit bounds a decoded body.
	Limit int64
}

// isMetBy reports whether a copy of the parent's body settles the order. A compressed body that was
// dropped for being no smaller does not, if the client refuses the plain one.
func (o *Order) isMetBy(held *store.Entry) bool {
	return !o.Choice.Required || held.Flags != flagNoGain|flagNoBody
}

// result returns a copy that has met the order, or nil if the client is better off with the parent.
// An order to decode a body that is too large is never settled: each client decodes it for itself.
func (o *Order) result(held *store.Entry) (made *store.Entry, settled bool) {
	if held.Flags&flagNoBody != 0 || held.Flags&flagNoGain != 0 && !o.Choice.Required {
		return nil, held.Flags&flagTooLarge == 0
	}
	return held, true
}

// read passes the parent's body to use. It reports false if the body has left memory.
func (o *Order) read(use func(io.Reader)) bool {
	body, held := o.Parent.Content().Open()
	defer body.Close()
	if held {
		use(io.NewSectionReader(&body, 0, o.Parent.Size()))
	}
	return held && isHeld(o.Parent)
}

func isHeld(e *store.Entry) bool {
	body, held := e.Content().Open()
	body.Close()
	return held
}

// digest identifies the parent's body and its coding. It is empty if the body has left memory.
func (o *Order) digest() string {
	hash := sha256.New()
	hash.Write([]byte{byte(o.Choice.From)})
	if !o.read(func(body io.Reader) { _, _ = io.Copy(hash, body) }) { // read reports the only cause of an error
		return ""
	}
	return hex.EncodeToString(hash.Sum(nil))
}

// recode makes the copy's body. It reports false if the parent's has left memory, or is too large for a quick job.
func (o *Order) recode(budget *object.Budget, quick bool) (body object.Body, flags uint32, done bool) {
	var data []byte
	var err error
	limit := min(o.Limit, policy.LargestRecoded)
	if quick {
		limit = min(limit, LargestAwaited)
	}
	done = o.read(func(from io.Reader) {
		if o.Choice.To == policy.Identity {
			data, err = decode(o.Choice.From, from, limit)
		} else {
			data, err = encode(o.Choice.To, from)
		}
	})
	if o.Choice.To != policy.Identity && int64(len(data)) >= o.Parent.Size() {
		flags = flagNoGain
	}
	switch {
	case quick && errors.Is(err, ErrTooLarge):
		return object.Body{}, 0, false
	case errors.Is(err, ErrTooLarge):
		return object.Body{}, flagNoBody | flagTooLarge, done
	case err != nil:
		return object.Body{}, flagNoBody, done
	case flags == flagNoGain && !o.Choice.Required:
		return object.Body{}, flagNoGain | flagNoBody, done
	case len(data) <= object.ChunkSize:
		data = bytes.Clone(data) // without the buffer's spare room
	}
	return budget.Copy(data), flags, done
}

// newCopy makes the entry for a body that was recoded from one with this digest.
func (o *Order) newCopy(digest string, body object.Body, flags uint32, stamp store.Stamp) *store.Entry {
	parent := o.Parent
	response := store.Response{
		Key: string(appendKey(nil, parent, o.Choice.To)), Tags: string(appendParent(nil, parent)) + parent.Key + digest,
		Status: parent.Status, Flags: flags, Fetched: parent.Fetched, Discard: parent.Discard,
	}
	if flags&flagNoBody == 0 {
		response.Header = policy.RecodedHeader(&parent.Response, o.Choice.To, body.Size())
	}
	return store.NewEntryWithBody(response, body, stamp)
}
