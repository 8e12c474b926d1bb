package esi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/text/wire"
)

// Form is what a response is prepared as.
type Form struct {
	// Page says that it answers the client, and is not a fragment. If it has no markup, nothing of it is then kept.
	Page bool
	// Parse says that its markup counts, and Gzip that it is compressed if its terms allow.
	Parse, Gzip bool
}

// Prepared is all that a page needs of a response's header and body.
type Prepared struct {
	// Template is nil for a page without markup.
	Template   *Template
	Compressed bool
	// Terms are as the header states them.
	Terms policy.Terms
}

// allowance bounds the bytes that are read and decoded for one page. Its fragments are read at once, before any is counted as placed.
type allowance struct {
	used atomic.Int64
	// decoding lets one body at a time expand.
	decoding sync.Mutex
}

func (a *allowance) read(ctx context.Context, body respond.Body) (data []byte, err error) {
	switch size := body.Size(); {
	case size == 0:
		return nil, nil
	case size > MaxBytes:
		return nil, ErrTooLarge
	}
	reader, err := body.Open(ctx, policy.Span{End: body.Size()})
	if err != nil {
		return nil, err
	}
	defer reader.Close() // which gives up its place at the origin
	for {
		chunk, err := reader.Next(ctx)
		switch {
		case errors.Is(err, io.EOF):
			return data, nil
		case err != nil:
			return nil, fmt.Errorf("its body broke off: %w", cmp.Or(context.Cause(ctx), err))
		case a.used.Add(int64(len(chunk))) > MaxBytes:
			return nil, ErrTooLarge
		}
		data = append(data, chunk...)
	}
}

func (a *allowance) decode(coding string, coded []byte) ([]byte, error) {
	a.decoding.Lock()
	defer a.decoding.Unlock()
	plain, err := compress.Decode(coding, coded, max(MaxBytes-a.used.Load()+int64(len(coded)), 0))
	switch {
	case errors.Is(err, compress.ErrTooLarge):
		return nil, ErrTooLarge
	case err != nil:
		return nil, fmt.Errorf("its body cannot be decoded: %w", err)
	}
	a.used.Add(int64(len(plain) - len(coded)))
	return plain, nil
}

// isTemplate reports whether the markup in a response counts.
func isTemplate(rules *policy.Rules, r *respond.Response) bool {
	switch _, own := r.Body.(respond.Bytes); {
	case own, rules.ESI == policy.ESIOff, r.Status < http.StatusOK, r.Status == http.StatusNoContent, r.Status == http.StatusNotModified:
		return false
	case r.Entry != nil:
		return policy.IsTemplate(&r.Entry.Response)
	}
	return rules.ESI.Covers(headerOf(r))
}

// headerOf returns the header as the origin sent it.
func headerOf(r *respond.Response) http.Header {
	if r.Entry != nil {
		return wire.Decode(r.Entry.Header)
	}
	header, _ := r.Header.(http.Header)
	return header
}

// prepare returns what a page needs of a response. For a complete entry the work is done once. r can still be sent afterwards.
func (s *assembly) prepare(q *respond.Request, r *respond.Response, form Form) (Prepared, error) {
	_, isStored := r.Body.(*respond.Stored)
	if r.Entry == nil || isStored && !r.HasWholeEntry() || s.store.MemorySize() <= 0 {
		if q.Immediate {
			return Prepared{}, respond.ErrWouldWait
		}
		return s.readAndParse(q, r, form, false)
	}
	if found, isKept := s.templates.Find(r.Entry, form); isKept {
		return found, nil
	}
	if q.Immediate {
		return Prepared{}, respond.ErrWouldWait
	}
	return s.templates.Make(r.Entry, form, func() (Prepared, error) {
		return s.readAndParse(q, r, form, true)
	})
}

// readAndParse compresses only a result that is to be kept, or a body that the origin had compressed.
func (s *assembly) readAndParse(q *respond.Request, r *respond.Response, form Form, kept bool) (Prepared, error) {
	body, err := s.readBody(q, r)
	header := headerOf(r)
	coding := header.Get("Content-Encoding")
	coded := coding != "" && coding != policy.Identity.String()
	if err == nil && coded && len(body) > 0 {
		body, err = s.allowance.decode(coding, body)
	}
	if err != nil {
		return Prepared{}, err
	}
	prepared := Prepared{Template: Text(body), Terms: policy.TermsOf(header)}
	if form.Parse {
		parsed, err := Parse(body)
		if err != nil {
			return Prepared{}, err
		}
		if parsed.Malformed != nil {
			s.warn("malformed ESI markup was left out", q.View, parsed.Malformed)
		}
		if form.Page && !parsed.HasMarkup {
			return Prepared{}, nil
		}
		prepared.Template = parsed.Template
	}
	if coded && (form.Page || form.Gzip) || kept && form.Gzip && prepared.Terms.MayCompress(q.View.Rules, &r.Entry.Response) {
		prepared.Template, prepared.Compressed = prepared.Template.Compressed(), true
	}
	return prepared, nil
}

// readBody reads all of r's body, and leaves r with one that can still be sent.
func (s *assembly) readBody(q *respond.Request, r *respond.Response) ([]byte, error) {
	if r.HasWholeEntry() {
		if reader, held := r.Entry.Content().Open(); held {
			var second respond.Response
			second.SetStored(r.Entry, reader, r.Body.Size(), q.View, nil)
			defer second.Close()
			return s.allowance.read(q.Context, second.Body)
		}
	}
	body, err := s.allowance.read(q.Context, r.Body)
	if err == nil {
		r.SetBody(respond.Bytes(body))
	}
	return body, err
}

// partOf gives a prepared response the terms that it has now.
func (s *assembly) partOf(q *respond.Request, r *respond.Response, prepared *Prepared) *Part {
	part := &Part{Template: prepared.Template, Hit: r.Cache.Hit, TTL: r.Cache.TTL}
	if r.Entry == nil {
		part.Terms = prepared.Terms.Unshared(headerOf(r))
		return part
	}
	expires := policy.FreshnessOf(q.View.Rules, &r.Entry.Response, r.Entry.Expires).Expires
	if r.Cache.HasTTL { // a purge may have shortened it
		expires = q.Now.Add(r.Cache.TTL)
	}
	part.Terms = prepared.Terms.Left(q.View.Rules, &r.Entry.Response, expires, q.Now)
	// A fragment whose route only some of the page's clients get is not for all of them.
	if partition := request.RoutePartition(r.Entry.Key); partition != "" && partition != request.RoutePartition(s.client.Key) {
		part.Terms.Restrictions |= policy.Private
	}
	return part
}
