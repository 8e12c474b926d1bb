package store

import (
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/herdgate/herdgate/internal/storage/fleet"
	"github.com/herdgate/herdgate/internal/storage/redis"
	"github.com/herdgate/herdgate/internal/text/credential"
	"github.com/herdgate/herdgate/internal/text/mask"
)

// Notice tells waiters that a fetch of their key has ended.
type Notice struct {
	// Token is the lease that the fetch held; compare it with Claim.Holder.
	Token string
	// Note is the holder's Result.Note.
	Note string

	key, vary, field string
	id               string // of the new entry, if there is one
	ended            bool
}

// encode puts the key last, so that nothing in it can pass for a separator.
func (n Notice) encode(sender string) string {
	if n.id == "" && !n.ended { // nothing was stored, so the page may be private and its URL a secret
		n.key = watchedName(n.key)
	}
	return strings.Join([]string{"done", sender, n.Token, n.Note, n.vary, n.field, n.id, strconv.FormatBool(n.ended), n.key}, "\n")
}

// watchedName is the name under which a key's notices are delivered: the key, or its digest if it may hold a secret.
func watchedName(key string) string {
	if strings.ContainsAny(key, "?;") || mask.SafePrefix(key) != key {
		return credential.Digest(key)
	}
	return key
}

// notices is the replica's one subscription. Pub/sub only makes things
// prompt: a lost message is made good by a poll or the next heartbeat.
type notices struct {
	store     *Store
	tried     chan struct{}
	markTried func()

	mutex    sync.Mutex
	watchers map[string][]chan Notice
}

func newNotices(s *Store) *notices {
	n := &notices{store: s, tried: make(chan struct{}), watchers: map[string][]chan Notice{}}
	n.markTried = sync.OnceFunc(func() { close(n.tried) })
	return n
}

// Watch delivers the notices for key until stop is called. Call it before
// Claim, so that none falls in between. Without Redis the channel is nil.
func (s *Store) Watch(key string) (notices <-chan Notice, stop func()) {
	n := s.notices
	if n == nil {
		return nil, func() {}
	}
	watcher, key := make(chan Notice, 2), watchedName(key)
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.watchers[key] = append(n.watchers[key], watcher)
	return watcher, func() {
		n.mutex.Lock()
		defer n.mutex.Unlock()
		n.watchers[key] = slices.DeleteFunc(n.watchers[key], func(other chan Notice) bool { return other == watcher })
		if len(n.watchers[key]) == 0 {
			delete(n.watchers, key)
		}
	}
}

func (n *notices) run() {
	for {
		n.store.redis.Listen(n.store.closing, n.markTried, n.handle)
		n.markTried()
		open := n.store.pause(fleet.RetryPause)
		if !open {
			return
		}
	}
}

func (n *notices) handle(payload string) {
	parts := strings.SplitN(payload, "\n", 9)
	if len(parts) < 2 {
		return
	}
	own := parts[1] == n.store.fleet.ID()
	switch {
	case parts[0] == "sync" && !own:
		n.store.fleet.Wake()
	case parts[0] == "done" && len(parts) == 9:
		notice := Notice{Token: parts[2], Note: parts[3], vary: parts[4], field: parts[5], id: parts[6], ended: parts[7] == "true", key: parts[8]}
		n.deliver(notice)
		if !own && (notice.ended || notice.id != "") {
			n.updateCopies(notice)
		}
	}
}

func (n *notices) deliver(notice Notice) {
	name := watchedName(notice.key)
	n.mutex.Lock()
	defer n.mutex.Unlock()
	for _, watcher := range n.watchers[name] {
		select {
		case watcher <- notice:
		default: // it has a wake-up waiting already
		}
	}
}

// updateCopies replaces or drops this replica's copy of what another has fetched anew.
func (n *notices) updateCopies(notice Notice) {
	s := n.store
	s.removeFromDisk(notice.key, func(held *Entry) bool {
		if redis.Field(held.Vary, held.Variant) == notice.field {
			return notice.ended || formatID(held.id) != notice.id
		}
		return !notice.ended && held.Vary != notice.vary
	})
	for _, held := range s.memory.Peek(notice.key) {
		same := redis.Field(held.Vary, held.Variant) == notice.field
		switch {
		case same && notice.ended, !notice.ended && held.Vary != notice.vary:
			s.Drop(held)
		case same && formatID(held.id) != notice.id:
			reload := func() {
				entry := s.read(s.closing, notice.key, notice.field, held.Size())
				if entry != nil && !s.Check(entry).Purged {
					s.Keep(entry)
				}
			}
			reloading := s.inFleet() && s.startChore(reload)
			if !reloading {
				s.Drop(held)
			}
		}
	}
}
