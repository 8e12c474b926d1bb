package esi

import (
	"context"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
)

// Named is a fragment as a template names it. Err says why Src gives no URI.
type Named struct {
	Include
	URI string
	Err error
}

// List returns the fragments that a response includes, without asking for them.
func (a *Assembler) List(ctx context.Context, v *request.View, r *respond.Response) (named []Named, err error) {
	if !isTemplate(v.Rules, r) {
		return nil, nil
	}
	s := &assembly{Assembler: a, client: v}
	prepared, err := s.readAndParse(&respond.Request{Context: ctx, View: v}, r, Form{Parse: true}, false)
	if err != nil {
		return nil, err
	}
	for _, r := range prepared.Template.runs[:prepared.Template.includes()] {
		uri, err := resolve(v.Target, r.include.Src)
		named = append(named, Named{Include: r.include, URI: uri, Err: err})
	}
	return named, nil
}
