package esi

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/mask"
)

// Part is the page's own response, or a fragment's.
type Part struct {
	Template *Template
	// Terms are what is left of its lifetime now, and who may have it.
	Terms policy.Terms
	// Hit says that no origin was waited for. TTL is then the time until its entry expires.
	Hit bool
	TTL time.Duration
}

// Source gets the fragments of one page, for one client. uri is a path and query on the page's host.
type Source interface {
	// Stored returns the fragment if that takes no waiting, and otherwise nil.
	Stored(uri string) *Part
	// Fetch waits for the fragment. Several calls run at once.
	Fetch(ctx context.Context, uri string) (*Part, error)
}

var (
	errNotStored = errors.New("a fragment is not stored")
	errClosed    = errors.New("the page was closed")
)

// Page is one page on its way to one client. It must be closed.
type Page struct {
	source Source
	target request.Target
	root   *node
	// storedOnly forbids Source.Fetch.
	storedOnly bool
	// ctx ends when the page fails, with the cause.
	ctx      context.Context
	fail     context.CancelCauseFunc
	fetching sync.WaitGroup

	fragments, bytes atomic.Int64
}

// node is a part in its place in the page. Once placed, only its slots change.
type node struct {
	*Part
	uri    string
	parent *node
	depth  int
	// guarded says that an include around this part has a fallback, so a failure inside it need not fail the page.
	guarded bool
	slots   []slot
}

// slot is the place of one include.
type slot struct {
	include *Include
	// filled is nil if the slot was filled at once. Otherwise the fields below may be read only after it closes.
	filled chan struct{}
	// node is nil if the include is left out, or if err is set.
	node *node
	// failures has the error of src, then that of alt. err is set if no fallback made up for them.
	failures []error
	err      error
}

// Assemble starts to get all the fragments of the page at target, and does not wait for them.
func Assemble(ctx context.Context, source Source, target request.Target, page *Part) *Page {
	return (&Page{source: source, target: target}).start(ctx, page)
}

// AssembleStored is Assemble for a caller that cannot wait. It returns nil unless all the fragments are stored.
func AssembleStored(source Source, target request.Target, page *Part) *Page {
	p := (&Page{source: source, target: target, storedOnly: true}).start(context.Background(), page)
	if p.ctx.Err() != nil {
		return nil
	}
	return p
}

func (p *Page) start(ctx context.Context, page *Part) *Page {
	p.ctx, p.fail = context.WithCancelCause(ctx)
	p.root = p.place(&node{Part: page, uri: p.target.URI})
	return p
}

// Close ends the requests for fragments that are still under way, and waits for that.
func (p *Page) Close() {
	p.fail(errClosed)
	p.fetching.Wait()
}

// place counts a part against the page's limits, and starts to fill its slots.
func (p *Page) place(n *node) *node {
	fragments, bytes := p.fragments.Add(int64(n.Template.includes())), p.bytes.Add(n.Template.size())
	switch {
	case fragments > MaxFragments:
		p.fail(ErrTooMany)
	case bytes > MaxBytes:
		p.fail(ErrTooLarge)
	}
	n.slots = make([]slot, n.Template.includes())
	for i := range n.slots {
		s := &n.slots[i]
		s.include = &n.Template.runs[i].include
		p.fill(n, s)
	}
	return n
}

// fill takes a stored fragment at once, and leaves any other to a goroutine.
func (p *Page) fill(parent *node, s *slot) {
	s.err = context.Cause(p.ctx)
	if s.err != nil {
		return
	}
	if uri, err := p.locate(parent, s.include.Src); err == nil {
		if part := p.stored(parent, uri); part != nil {
			s.node = p.place(parent.child(s, uri, part))
		}
	}
	switch {
	case s.node != nil && (!s.include.hasFallback() || s.node.isWhole()):
	case p.storedOnly:
		s.err = errNotStored
		p.fail(s.err)
	default:
		s.filled = make(chan struct{})
		p.fetching.Go(func() {
			defer close(s.filled)
			p.fetchInto(parent, s)
		})
	}
}

func (n *node) child(s *slot, uri string, part *Part) *node {
	return &node{Part: part, uri: uri, parent: n, depth: n.depth + 1, guarded: n.guarded || s.include.hasFallback()}
}

func (p *Page) locate(parent *node, src string) (uri string, err error) {
	if parent.depth == MaxDepth {
		return "", ErrTooDeep
	}
	base := p.target
	base.URI = parent.uri
	return resolve(base, src)
}

// stored also finds a fragment that includes itself, so that a private one is not fetched again at each level.
func (p *Page) stored(parent *node, uri string) *Part {
	for n := parent; n.parent != nil; n = n.parent {
		if n.uri == uri {
			return n.Part
		}
	}
	return p.source.Stored(uri)
}

// fetchInto tries src, then alt, then onerror. s.node may hold the stored part for src already.
func (p *Page) fetchInto(parent *node, s *slot) {
	var err error
	for _, src := range [...]string{s.include.Src, s.include.Alt} {
		if src == "" || p.ctx.Err() != nil {
			continue
		}
		if s.node == nil {
			s.node, err = p.fetch(parent, s, src)
		}
		// With a fallback, none of the fragment may be sent until its own fragments are known to be there.
		if s.node != nil && s.include.hasFallback() {
			err = p.await(p.ctx, s.node)
		}
		if err == nil {
			return
		}
		err = fmt.Errorf("fragment %.200q: %w", mask.Credentials(src), err)
		s.node, s.failures = nil, append(s.failures, err)
	}
	switch {
	case p.ctx.Err() != nil:
		s.node, s.err = nil, context.Cause(p.ctx)
	case errors.Is(err, ErrTooLarge), errors.Is(err, ErrTooMany), !s.include.Continue && !parent.guarded:
		s.err = err
		p.fail(err)
	case !s.include.Continue:
		s.err = err
	}
}

func (p *Page) fetch(parent *node, s *slot, src string) (*node, error) {
	uri, err := p.locate(parent, src)
	if err != nil {
		return nil, err
	}
	part, err := p.source.Fetch(p.ctx, uri)
	if err != nil {
		return nil, err
	}
	return p.place(parent.child(s, uri, part)), nil
}

func (s *slot) isFilled() bool {
	if s.filled == nil {
		return true
	}
	select {
	case <-s.filled:
		return true
	default:
		return false
	}
}

// isWhole reports whether everything below n is known, and none of it has failed.
func (n *node) isWhole() bool {
	for i := range n.slots {
		if s := &n.slots[i]; !s.isFilled() || s.err != nil || s.node != nil && !s.node.isWhole() {
			return false
		}
	}
	return true
}

// awaitSlot waits until s is filled, and returns its error.
func (p *Page) awaitSlot(ctx context.Context, s *slot) error {
	if s.isFilled() {
		return s.err
	}
	select {
	case <-s.filled:
		return s.err
	case <-p.ctx.Done():
		return context.Cause(p.ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// await waits for everything below n, and returns the first error.
func (p *Page) await(ctx context.Context, n *node) error {
	for i := range n.slots {
		s := &n.slots[i]
		err := p.awaitSlot(ctx, s)
		if err == nil && s.node != nil {
			err = p.await(ctx, s.node)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Summary is what the header of a page can say.
type Summary struct {
	// Terms are the strictest of all parts. A fragment that is unknown or has failed counts as policy.UnknownTerms.
	Terms policy.Terms
	// Hit says that every part was one. TTL is then the shortest.
	Hit bool
	TTL time.Duration
	// Size and GzippedSize are -1 while a fragment is unknown.
	Size, GzippedSize int64
}

// Wait waits up to maxWait for the fragments, and sums up the page as it then is. An error means that the page has failed.
func (p *Page) Wait(maxWait time.Duration) (Summary, error) {
	if !p.root.isWhole() {
		ctx, cancel := context.WithTimeout(p.ctx, maxWait)
		_ = p.await(ctx, p.root) // a failure is also the cause of p.ctx
		cancel()
	}
	whole := p.root.isWhole()
	if err := context.Cause(p.ctx); err != nil {
		return Summary{}, err
	}
	if !whole {
		return Summary{Terms: policy.UnknownTerms, Size: -1, GzippedSize: -1}, nil
	}
	sum := Summary{Terms: p.root.Terms, Hit: true, TTL: p.root.TTL, GzippedSize: int64(gzipFraming)}
	sum.add(p.root)
	return sum, nil
}

func (sum *Summary) add(n *node) {
	sum.Terms, sum.Hit, sum.TTL = sum.Terms.And(n.Terms), sum.Hit && n.Hit, min(sum.TTL, n.TTL)
	for i := range n.Template.runs {
		r := &n.Template.runs[i]
		sum.Size, sum.GzippedSize = sum.Size+int64(len(r.text)), sum.GzippedSize+int64(r.gzippedSize())
	}
	for i := range n.slots {
		s := &n.slots[i]
		if len(s.failures) > 0 {
			sum.Terms, sum.Hit = policy.UnknownTerms, false
		}
		if s.node != nil {
			sum.add(s.node)
		}
	}
}

// problem returns why a closed page failed. If it did not, it returns the first error that a fallback made up for, or nil.
func (p *Page) problem() (failed bool, err error) {
	cause := context.Cause(p.ctx)
	if errors.Is(cause, errClosed) || errors.Is(cause, context.Canceled) {
		return false, p.root.firstFailure()
	}
	return true, cause
}

func (n *node) firstFailure() error {
	for i := range n.slots {
		s := &n.slots[i]
		if s.err == nil && len(s.failures) > 0 {
			return s.failures[0]
		}
		if s.node == nil {
			continue
		}
		if err := s.node.firstFailure(); err != nil {
			return err
		}
	}
	return nil
}
