package esi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/text/mask"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

const (
	// headerWait is how long a page's header waits for its fragments. Within it, a failure still gets a proper
	// status, and the header can give the page's length and lifetime. After it, the page starts without them.
	headerWait = 100 * time.Millisecond
	// warningsPerSecond bounds the log lines of all pages together.
	warningsPerSecond = 10
)

// Cache makes a GET for a path and query on the host of a client's request, with that client's fields.
// It gives the response to take, in place of the route's filters.
type Cache interface {
	// Hit does so only if that needs no waiting. The request is Immediate.
	Hit(client *request.View, uri string, take respond.Filter)
	// Get runs the steps of any request. After an error, take may be called again with another response.
	Get(ctx context.Context, client *request.View, uri string, take respond.Filter)
}

// Assembler assembles the pages of one Cache.
type Assembler struct {
	cache     Cache
	store     *store.Store
	templates *Templates
	logger    *slog.Logger

	// mutex guards the count of warnings in the current second.
	mutex    sync.Mutex
	second   int64
	warnings int
}

// NewAssembler returns an Assembler that keeps its templates in s.
func NewAssembler(cache Cache, s *store.Store, logger *slog.Logger) *Assembler {
	return &Assembler{cache: cache, store: s, templates: NewTemplates(s), logger: logger}
}

func (a *Assembler) warn(message string, v *request.View, err error) {
	a.mutex.Lock()
	if now := time.Now().Unix(); now != a.second {
		a.second, a.warnings = now, 0
	}
	a.warnings++
	allowed := a.warnings <= warningsPerSecond
	a.mutex.Unlock()
	if allowed {
		a.logger.Warn(message, "url", mask.Credentials(request.URLOf(v.Key)), "error", err)
	}
}

// assembly is one page for one client. It is the page's Source, and the response's Body and Reader.
type assembly struct {
	*Assembler
	client    *request.View
	allowance allowance
	// gzip says that fragments are wanted compressed, as the page's template is.
	gzip bool

	Reader
	size int64
}

// Filter is the respond.Filter that replaces a template with its page.
func (a *Assembler) Filter(q *respond.Request, r *respond.Response) error {
	if !isTemplate(q.View.Rules, r) {
		return nil
	}
	if r.Entry == nil && q.View.Method == http.MethodHead { // a passed HEAD does not show the markup
		describe(q, r, &Summary{Terms: policy.UnknownTerms}, -1)
		return nil
	}
	s := &assembly{Assembler: a, client: q.View}
	prepared, err := s.prepare(q, r, Form{Page: true, Parse: true, Gzip: slices.Contains(q.View.Rules.Codings, policy.Gzip)})
	switch {
	case err != nil:
		return s.failure(q, err)
	case prepared.Template != nil:
		return s.assemble(q, r, &prepared)
	}
	return nil
}

// failure logs why a page cannot be made, and returns the filter's error.
func (s *assembly) failure(q *respond.Request, err error) error {
	if _, isMissing := errors.AsType[*obtain.Missing](err); isMissing || q.Immediate || q.Context.Err() != nil {
		return err
	}
	s.warn(pageFailed, q.View, err)
	return errPageFailed
}

const pageFailed = "an ESI page failed"

var errPageFailed = &obtain.Missing{Outcome: revalidate.Outcome{Reason: string(policy.ReasonESIFailed)}}

func (s *assembly) assemble(q *respond.Request, r *respond.Response, prepared *Prepared) error {
	s.gzip = prepared.Compressed
	var page *Page
	if root := s.partOf(q, r, prepared); q.Immediate {
		page = AssembleStored(s, q.View.Target, root)
	} else {
		page = Assemble(q.Context, s, q.View.Target, root)
	}
	if page == nil {
		return respond.ErrWouldWait
	}
	sum, err := page.Wait(headerWait)
	if err != nil {
		s.closePage(page)
		return cmp.Or(q.Context.Err(), error(errPageFailed))
	}
	s.size = sum.Size
	negotiated := s.gzip && sum.Terms.Restrictions&policy.NoTransform == 0
	gzip := negotiated && policy.Accepts(q.View.EndToEnd("Accept-Encoding"), policy.Gzip)
	if gzip {
		s.size = sum.GzippedSize
	}
	if negotiated {
		sum.Terms = sum.Terms.Varying("Accept-Encoding")
	}
	describe(q, r, &sum, s.size)
	if gzip {
		r.Header.Set("Content-Encoding", policy.Gzip.String())
	}
	s.Reader = page.read(gzip)
	r.SetBody(s)
	if q.View.Method == http.MethodHead || s.size == 0 {
		s.Close() // since Open will not be called
	}
	return nil
}

// ofTemplate has the fields that hold for a template, and not for its page.
var ofTemplate = append([]string{"Last-Modified", "Expires", "Cdn-Cache-Control", "Surrogate-Control", "Accept-Ranges", "Vary"}, policy.CodingFields[:]...)

// describe turns a template's header into its page's. size is -1 if it is not known.
func describe(q *respond.Request, r *respond.Response, sum *Summary, size int64) {
	for _, field := range ofTemplate {
		r.Header.Del(field)
	}
	r.Header.Set("Cache-Control", sum.Terms.CacheControl())
	if sum.Terms.Vary != "" {
		r.Header.Add("Vary", sum.Terms.Vary)
	}
	if size >= 0 {
		r.Header.Set("Content-Length", strconv.FormatInt(size, 10))
	}
	if r.Entry != nil { // the page is new, and its lifetime counts from now
		r.Header.Set("Date", q.Now.Time().UTC().Format(http.TimeFormat))
	}
	switch {
	case sum.Hit:
		r.Cache.TTL = sum.TTL
	case r.Cache.Hit:
		*r.Cache = respond.CacheStatus{Forward: "partial", Reason: policy.ReasonFragments}
	}
	r.Entry, q.Conditions = nil, policy.Conditions{}
}

// Size is -1 if a fragment was unknown when the header was made.
func (s *assembly) Size() int64 { return s.size }

// Open is asked only for the whole page.
func (s *assembly) Open(context.Context, policy.Span) (respond.Reader, error) { return s, nil }

// Close may be called more than once.
func (s *assembly) Close() {
	if s.buffer != nil {
		s.Reader.Close()
		s.closePage(s.page)
	}
}

func (s *assembly) closePage(page *Page) {
	page.Close()
	switch failed, err := page.problem(); {
	case failed:
		s.warn(pageFailed, s.client, err)
	case err != nil:
		s.warn("an ESI fragment failed, and its alt or onerror was used", s.client, err)
	}
}

// Stored makes an assembly a Source.
func (s *assembly) Stored(uri string) (part *Part) {
	s.cache.Hit(s.client, uri, func(q *respond.Request, r *respond.Response) (err error) {
		part, err = s.fragment(q, r)
		return err
	})
	return part
}

// Fetch makes an assembly a Source.
func (s *assembly) Fetch(ctx context.Context, uri string) (part *Part, err error) {
	err = errors.New("it was not answered")
	s.cache.Get(ctx, s.client, uri, func(q *respond.Request, r *respond.Response) error {
		part, err = s.fragment(q, r)
		r.Part = policy.Span{}
		if _, isMissing := errors.AsType[*obtain.Missing](err); isMissing { // the steps may find another way to it
			return err
		}
		return nil
	})
	return part, err
}

// fragment reads the response to a fragment's request.
func (s *assembly) fragment(q *respond.Request, r *respond.Response) (*Part, error) {
	if r.Status/100 != 2 || r.Status == http.StatusPartialContent {
		return nil, statusError(r)
	}
	prepared, err := s.prepare(q, r, Form{Parse: isTemplate(q.View.Rules, r), Gzip: s.gzip})
	if err != nil {
		return nil, err
	}
	return s.partOf(q, r, &prepared), nil
}

func statusError(r *respond.Response) error {
	if r.Cache.Hit || r.Cache.Reason == "" {
		return fmt.Errorf("its status is %d", r.Status)
	}
	return fmt.Errorf("its status is %d (%s)", r.Status, r.Cache.Reason)
}
