package httpcache

import (
	"fmt"
	"net/textproto"
	"slices"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/rewrite"
	table "github.com/herdgate/herdgate/internal/cache/route"
	"github.com/herdgate/herdgate/internal/text/credential"
)

// Conditions select a route's requests by method, scheme, client address, query, header and cookies.
type Conditions = table.Conditions

// Named is a condition on a query parameter, a request field or a cookie.
type Named = table.Named

// HeaderRules set and remove the fields of a request or a response.
type HeaderRules = rewrite.Headers

// Answer is a redirect or a fixed response, which a route gives without the origin.
type Answer = rewrite.Answer

func checkRules(o *Options) error {
	if err := o.RequestHeaders.Check(rewrite.OfRequest); err != nil {
		return fmt.Errorf("httpcache: RequestHeaders has %w", err)
	}
	if err := o.ResponseHeaders.Check(rewrite.OfResponse); err != nil {
		return fmt.Errorf("httpcache: ResponseHeaders has %w", err)
	}
	if o.PublicScheme != "" && o.PublicScheme != "http" && o.PublicScheme != "https" {
		return fmt.Errorf("httpcache: PublicScheme %q is neither http nor https", o.PublicScheme)
	}
	if o.Answer == nil {
		return nil
	}
	if err := o.Answer.Check(); err != nil {
		return fmt.Errorf("httpcache: Answer: %w", err)
	}
	return nil
}

// choice is what has chosen a route besides host and path: its own conditions, and those of the routes around it.
type choice struct {
	// digest is empty if there are none.
	digest string
	// byClient says that one of them is about who asks.
	byClient bool
	// fields has the canonical names of the request fields that they test.
	fields []string
}

func (c choice) with(inner Conditions) choice {
	if inner.IsZero() {
		return c
	}
	fields := slices.Clone(c.fields)
	for _, test := range inner.Header {
		for _, name := range test.Names {
			fields = append(fields, textproto.CanonicalMIMEHeaderKey(name))
		}
	}
	if len(inner.Cookie) > 0 {
		fields = append(fields, "Cookie")
	}
	return choice{credential.Digest(fmt.Sprintf("%s%q", c.digest, inner)), c.byClient || len(inner.From)+len(fields) > 0, fields}
}

// setRules compiles what a route changes in requests and responses.
func (r *route) setRules(o *Options, chosen choice) {
	r.requestEditor, r.responseEditor = rewrite.NewEditor(o.RequestHeaders), rewrite.NewEditor(o.ResponseHeaders)
	r.rules.SetFields, r.rules.SetForAll = r.requestEditor.Set, r.requestEditor.SameForAll()
	r.chosen, r.errorPage = chosen, o.ErrorPage
	if o.Answer != nil {
		r.responder, r.rules.CacheOff = rewrite.NewResponder(*o.Answer, chosen.byClient), true
	}
	// The header rules count too, so that a reload which changes them does not serve what the old ones fetched.
	if chosen.digest != "" || !o.RequestHeaders.IsZero() {
		r.partition = "route-" + credential.Digest(fmt.Sprintf("%s%q", chosen.digest, o.RequestHeaders))[:32] + "+"
	}
}

// answerByRule sends the route's redirect or fixed response.
func answerByRule(x *exchange) step {
	x.report = report{result: ResultBypass, CacheStatus: cacheStatus{Reason: x.route.answerReason()}}
	header, body := x.route.responder.For(&x.view)
	x.sendOwn(x.route.responder.Status, header, body)
	return nil
}

func (r *route) answerReason() policy.Reason {
	if r.responder.Location != "" {
		return policy.ReasonRedirect
	}
	return policy.ReasonRespond
}
