package purgelog

import (
	"strings"
	"sync/atomic"
)

// State is what the log has found out about one entry. The entry holds it.
type State struct {
	// checked is the tick up to which no hard purge has matched.
	checked atomic.Uint64
	// softAt is the time of the first soft purge that matched, or 0.
	softAt atomic.Int64
	// deadline is the earliest of the gradual purges that matched, or 0.
	deadline atomic.Int64
}

// Start sets the tick at which the entry's fetch began, or 0 if that is unknown.
func (s *State) Start(tick uint64) { s.checked.Store(tick) }

// Saved is a State as plain numbers.
type Saved struct {
	Checked          uint64
	SoftAt, Deadline int64
}

// Save returns the state for Restore. Check sets checked last, so reading it first misses no purge.
func (s *State) Save() Saved { return Saved{s.checked.Load(), s.softAt.Load(), s.deadline.Load()} }

// Restore sets a state that no other goroutine can see yet.
func (s *State) Restore(saved Saved) {
	s.checked.Store(saved.Checked)
	s.softAt.Store(saved.SoftAt)
	s.deadline.Store(saved.Deadline)
}

func (s *State) lowerDeadline(deadline int64) {
	for {
		old := s.deadline.Load()
		lowered := s.deadline.CompareAndSwap(old, earlier(old, deadline))
		if lowered {
			return
		}
	}
}

// earlier returns the earlier of two times, of which the first may be 0 for none.
func earlier(known, other int64) int64 {
	if known == 0 {
		return other
	}
	return min(known, other)
}

// Verdict is what purges have done to an entry.
type Verdict struct {
	// SoftAt is the time of the first soft purge, or 0.
	SoftAt int64
	// Deadline is when a gradual purge ends the entry, or 0. The caller compares it with the time.
	Deadline int64
	Purged   bool
	// Unverified means that a purge of the entry may have been forgotten or missed.
	Unverified bool
}

// Check costs a few loads unless a purge has been made since the entry's last check.
func (l *Log) Check(state *State, key, tags string, id uint64) (verdict Verdict) {
	if tick, since := l.head.Load().Tick, state.checked.Load(); since != tick {
		suspended := since < l.suspended.Load() // read first: the purges that end a suspension may arrive during Match
		found := l.Match(key, tags, id, since)
		if found.SoftAt != 0 {
			state.softAt.CompareAndSwap(0, found.SoftAt)
		}
		if found.Deadline != 0 {
			state.lowerDeadline(found.Deadline)
		}
		verdict.Purged, verdict.Unverified = found.Hard > 0, suspended || !l.Complete(since)
		if !verdict.Purged && !verdict.Unverified && tick > since {
			state.checked.CompareAndSwap(since, tick)
		}
	}
	verdict.SoftAt, verdict.Deadline = state.softAt.Load(), state.deadline.Load()
	return verdict
}

// Complete reports whether the log has every purge after the tick since. Call it after Match, not before.
func (l *Log) Complete(since uint64) bool { return since >= l.floor.Load() }

// Matches describes the purges after a tick that apply to an entry.
type Matches struct {
	// Hard counts the hard purges. It is exact up to 2.
	Hard int
	// SoftAt is the time of the first soft purge, and Deadline the earliest of a gradual one. Either may be 0.
	SoftAt, Deadline int64

	id, since uint64
}

// Any reports whether a purge of any kind applies.
func (m Matches) Any() bool { return m.Hard > 0 || m.SoftAt != 0 || m.Deadline != 0 }

// Match finds the remembered purges after the tick since that apply to the entry id. tags is joined by "\n".
func (l *Log) Match(key, tags string, id, since uint64) Matches {
	found := Matches{id: id, since: since}
	l.patterns.match(&found, key, tags)
	if l.latest[ByAll].Load() > since {
		l.lookUp(&found, l.seed, ByAll)
	}
	if tags != "" && l.latest[ByTag].Load() > since {
		for tag := range strings.SplitSeq(tags, "\n") {
			l.lookUp(&found, extendHash(l.seed, tag), ByTag)
		}
	}
	if max(l.latest[ByPrefix].Load(), l.latest[ByURL].Load()) <= since {
		return found
	}
	withHost, path := splitKey(key)
	l.lookUpURL(&found, withHost)
	l.lookUpURL(&found, path)
	if plain := WithoutFinalDot(withHost); plain != withHost {
		l.lookUpURL(&found, plain)
	}
	return found
}

// lookUpURL finds the purges of a URL, and of each of its prefixes.
func (l *Log) lookUpURL(found *Matches, url string) {
	url = unescape(url, ByURL)
	hash, prefixes := l.seed, l.latest[ByPrefix].Load() > found.since
	for length := 1; length <= len(url); length++ {
		hash = extendHash(hash, url[length-1:length])
		if prefixes && length <= MaxValue && l.prefixLengths[length/64].Load()&(1<<(length%64)) != 0 {
			l.lookUp(found, hash, ByPrefix)
		}
	}
	l.lookUp(found, hash, ByURL)
	if len(url) > longURL || l.latestShortDigest.Load() > found.since {
		l.lookUp(found, extendHash(l.seed, digestOf(url)), ByURL)
	}
}

func (l *Log) lookUp(found *Matches, hash uint64, kind Selector) {
	if l.slot(finishHash(hash, kind, false)).Load() <= found.since {
		return
	}
	hard, _ := l.records.GetIfPresent(finishHash(hash, kind, false))
	for _, purge := range hard.latest {
		if purge.tick > found.since && (hard.spare == 0 || hard.spare != found.id) {
			found.add(0, purge.at)
		}
	}
	soft, _ := l.records.GetIfPresent(finishHash(hash, kind, true))
	for _, purge := range soft.latest {
		if purge.tick > found.since {
			found.add(purge.at, 0)
		}
	}
}

// add counts a purge that applies.
func (m *Matches) add(softAt, deadline int64) {
	switch {
	case softAt != 0:
		m.SoftAt = earlier(m.SoftAt, softAt)
	case deadline != 0:
		m.Deadline = earlier(m.Deadline, deadline)
	default:
		m.Hard++
	}
}

// slot is the same for the hard and the soft purge of one thing.
func (l *Log) slot(finished uint64) *atomic.Uint64 {
	return &l.touched[(finished>>1)*0x9e3779b97f4a7c15>>(64-slotBits)]
}

// extendHash is FNV-1a, which yields the hash of every prefix on its way.
func extendHash(hash uint64, text string) uint64 {
	for i := range len(text) {
		hash = (hash ^ uint64(text[i])) * 1099511628211
	}
	return hash
}

// finishHash keeps the kind of purge in the low bits, so kinds never collide.
func finishHash(hash uint64, kind Selector, soft bool) uint64 {
	hash = (hash^hash>>32)<<3 | uint64(kind)<<1
	if soft {
		hash |= 1
	}
	return hash
}

func selectorOf(finished uint64) Selector { return Selector(finished >> 1 & 3) }

// unescape decodes the valid %XX in a URL, so that a purge finds it however either side spelt it.
func unescape(url string, kind Selector) string {
	if kind == ByTag || !strings.Contains(url, "%") {
		return url
	}
	plain := make([]byte, 0, len(url))
	for i := 0; i < len(url); i++ {
		if url[i] == '%' && i+2 < len(url) {
			if high, low := hexValue(url[i+1]), hexValue(url[i+2]); high >= 0 && low >= 0 {
				plain = append(plain, byte(high<<4|low))
				i += 2
				continue
			}
		}
		plain = append(plain, url[i])
	}
	return string(plain)
}

func hexValue(c byte) int {
	if 'A' <= c && c <= 'F' {
		c += 'a' - 'A'
	}
	return strings.IndexByte("0123456789abcdef", c)
}
