package esi

import (
	"context"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/store"
)

// Named is a fragment as a template names it. Err says why Src gives no URI.
type Named struct {
	Include
	URI string
	Err error
}

// List returns the fragments that an entry includes, without asking for them.
func (a *Assembler) List(ctx context.Context, v *request.View, entry *store.Entry) (named []Named, err error) {
	body, held := entry.Content().Open()
	if !held {
		return nil, nil
	}
	r := &respond.Response{}
	r.SetStored(entry, body, entry.Size(), v, nil)
	defer r.Close()
	if !isTemplate(v.Rules, r) {
		return nil, nil
	}
	s := &assembly{Assembler: a, client: v}
	prepared, err := s.readAndParse(&respond.Request{Context: ctx, View: v}, r, Form{Parse: true}, false)
	if err != nil {
		return nil, err
	}
	for _, run := range prepared.Template.runs[:prepared.Template.includes()] {
		uri, err := resolve(v.Target, run.include.Src)
		named = append(named, Named{Include: run.include, URI: uri, Err: err})
	}
	return named, nil
}
