// Package request builds the one view of a client's request that the key, the
// variant, the sharing decision and the cache's fetch all read.
//
// View.Values is the only way from the raw header to a variant, and Fetch is
// made from View.Values alone. So the origin is sent exactly the values that
// the variant was chosen by, and a field that is dropped chooses nothing.
package request

import (
	"net/http"
	"net/netip"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/cache/graphql"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/credential"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// Header is an http.Header that is asked only for canonical names.
type Header http.Header

// Values makes a Header a keying.Fields.
func (h Header) Values(name string) []string { return h[name] }

// Arrival is a request as a server has read it.
type Arrival struct {
	Method string
	// Target has the connection's scheme and the client's Host.
	Target Target
	// Remote is the peer's address and port.
	Remote string
	// Fields is the raw header. A result of its Values need only last until the next call.
	Fields keying.Fields
	// Copy makes a lasting copy of Fields. It is nil if Fields is a Header.
	Copy func() http.Header
}

// View is a request without what the cache must not act on. It copies nothing, so it lasts only as long as its Arrival.
type View struct {
	Method string
	Target
	Remote string
	// Key and the rest are set by Apply.
	Key        string
	Rules      *policy.Rules
	Facts      policy.Request
	Directives policy.RequestDirectives
	// Operation is the name of its GraphQL operation, once that has been read.
	Operation string

	// Edits is set by Edit.
	Edits Edits

	arrival        Arrival
	trustedProxies []netip.Prefix
	raw            keying.Fields
	copy           func() http.Header
	trusted        bool
	// nominated has the lines of Connection, if they name any field.
	nominated []string
	cookies   cookies
	// forwarded is the value of policy.ForwardedField.
	forwarded []string
	// normalized is the Vary whose lists lose the spaces around their commas: see NormalizeListSpaces.
	normalized string
	// keptURI is set by KeepQuery.
	keptURI string
	// content is the body of a query: see SetContent.
	content []byte
}

// Read starts the view of a request, with the target that chooses its route. Locate and Apply complete it.
func (v *View) Read(in Arrival, trustedProxies []netip.Prefix) {
	*v = View{Method: in.Method, Target: in.Target, Remote: in.Remote, arrival: in, trustedProxies: trustedProxies, raw: in.Fields, copy: in.Copy}
	v.trusted = len(trustedProxies) > 0 && Within(PeerAddress(in.Remote), trustedProxies)
	if lines := in.Fields.Values("Connection"); len(lines) > 1 || len(lines) == 1 && !strings.EqualFold(lines[0], "keep-alive") {
		v.nominated = slices.Clone(lines)
	}
	if v.trusted {
		v.Scheme, v.Host = forwardedTarget(v, v.Scheme, v.Host)
	}
}

// Apply completes the view with its route's rules. It returns why they keep the request out of the cache, if they do.
func (v *View) Apply(rules *policy.Rules, key string) policy.Reason {
	v.Rules, v.Key = rules, key
	v.Directives = policy.ReadRequestDirectives((*endToEnd)(v), rules.HonorReload)
	v.cookies.sort(v.EndToEnd("Cookie"), &rules.Cookies)
	if v.trusted {
		v.forwarded = v.unkeyedForwarding()
	}
	v.Facts = policy.Request{Cookie: v.cookies.counted != "", KeyedCookies: v.cookies.keyed, Forwarded: v.forwarded != nil}
	v.Facts.GraphQL = rules.GraphQL && graphql.IsInURL(v.URI)
	if tokens := v.tokens(); tokens != "" {
		v.Facts.Token, v.Facts.Authorization = true, len(v.EndToEnd("Authorization")) > 0
		if rules.Tokens == policy.TokensKey {
			v.Partition("token", tokens)
		}
	}
	v.partitionByForm()
	switch {
	case rules.CacheOff:
		return policy.ReasonCacheOff
	case v.cookies.bypass, v.Facts.Cookie && rules.Cookies.Requests == policy.CookiesBypass:
		return policy.ReasonCookieBypass
	case v.Facts.Token && rules.Tokens == policy.TokensBypass:
		return policy.ReasonTokenBypass
	case len(v.EndToEnd("If-Match")) > 0 || len(v.EndToEnd("If-Unmodified-Since")) > 0:
		return policy.ReasonPrecondition // only the origin may judge these (RFC 9111 §4.3.2)
	}
	return ""
}

// SameAsFetch reports whether the origin, if the request is passed as it came, is sent
// nothing that a fetch of its variant would have left out or spelt differently.
func (v *View) SameAsFetch(vary string) bool {
	return !v.Reduced() && !v.hasName(func(field string) bool {
		passed := v.EndToEnd(field)
		switch {
		case isForOneClient(field), field == "Accept-Encoding", isWrittenByProxy(field) && field != "Forwarded":
			return false
		case policy.Varies(vary, field):
			return !slices.Equal(passed, keying.Canonical(field, v.Values(field)))
		}
		return !slices.Equal(passed, v.Values(field))
	})
}

// Trusted reports whether the peer is a trusted proxy.
func (v *View) Trusted() bool { return v.trusted }

// Reduced reports whether the key's query differs from the request's.
func (v *View) Reduced() bool {
	return v.keptURI == "" && URLOf(v.Key)[len(v.Scheme)+len("://")+len(v.Host):] != v.URI
}

// ChangedByFetch reports whether a fetch has another query or range than the request, or another
// method than the request's token or query may have signed. The origin may refuse the fetch for that alone.
func (v *View) ChangedByFetch() bool {
	return v.Reduced() || len(v.EndToEnd("Range")) > 0 || v.Method == http.MethodHead && (v.Facts.Token || strings.Contains(v.URI, "?"))
}

// EndToEnd returns a field as the client sent it, unless it is hop-by-hop or an untrusted
// claim about forwarding. It is for answering this client, never for choosing a variant.
func (v *View) EndToEnd(field string) []string {
	lines := v.raw.Values(field)
	if v.Edits.Set[field] != nil {
		return lines
	}
	if len(lines) == 0 || wire.IsHopByHop(field) || httpguts.HeaderValuesContainsToken(v.nominated, field) || v.Untrusted(field) {
		return nil
	}
	return lines
}

// Untrusted reports whether a field says something about forwarding that this peer may not.
func (v *View) Untrusted(field string) bool {
	return isForwarding(field) && (!v.trusted || hasAlias(field))
}

// endToEnd is a View whose Values is EndToEnd.
type endToEnd View

func (v *endToEnd) Values(field string) []string { return (*View)(v).EndToEnd(field) }

// Coding returns the coding in which this request is to get a stored response, whose body has size bytes or -1.
func (v *View) Coding(r *store.Response, size int64) policy.Choice {
	if len(v.Rules.Codings) == 0 {
		return policy.Choice{}
	}
	return policy.Choose(v.Rules, v.Method, (*endToEnd)(v), r, size)
}

// Values returns a field as a cache fetch sends it, or a pseudo-field. It makes a View a keying.Fields.
func (v *View) Values(field string) []string {
	switch {
	case field == "Cookie":
		return v.cookies.sent()
	case field == policy.ForwardedField:
		return v.forwarded
	case field == policy.ESIField:
		return v.Rules.ESI.Value()
	case field == policy.SlicedField:
		return v.Rules.SlicedValue()
	case field == v.Rules.Cookies.KeyField:
		return []string{variantOfCookies(v.cookies.keyed)}
	case len(v.Rules.Codings) > 0 && field == "Accept-Encoding":
		return nil // one plain variant serves every coding
	}
	lines := v.EndToEnd(field)
	if len(lines) == 0 {
		return nil
	}
	alias, _ := aliasOf(field)
	if isForOneClient(alias) || isWrittenByProxy(field) || redirects(alias) && !slices.Contains(v.Rules.HeaderKey, field) && v.Edits.Set[field] == nil {
		return nil
	}
	if v.normalized != "" && policy.Varies(v.normalized, field) && isList(field) {
		if value, changed := withoutListSpace(lines); changed {
			return []string{value}
		}
	}
	return lines
}

// NormalizeListSpaces removes the spaces around commas in the fields of vary, for lookups and fetches
// alike (RFC 9111 §4.1). It reports whether that changed any. It waits until the key's Vary is
// known, because a field that chooses no variant must reach the origin as it came.
func (v *View) NormalizeListSpaces(vary string) (changed bool) {
	if v.normalized == vary {
		return false
	}
	for field := range strings.SplitSeq(vary, ",") {
		if _, spaced := withoutListSpace(v.Values(field)); spaced && isList(field) {
			v.normalized = vary
			return true
		}
	}
	return false
}

func isList(field string) bool {
	return !strings.HasPrefix(field, ":") && field != "Cookie" && field != "User-Agent" && field != "Referer" &&
		field != "Accept-Encoding" && credential.KindOf(field) == credential.None
}

// Conditions returns the request's range and conditions.
func (v *View) Conditions() policy.Conditions {
	if v.Method == http.MethodPost { // its conditions concern the URL, not the answer to its query
		return policy.Conditions{}
	}
	own := func(field string) []string { return slices.Clone(v.EndToEnd(field)) }
	c := policy.Conditions{IfNoneMatch: own("If-None-Match"), IfModifiedSince: own("If-Modified-Since")}
	if v.Method == http.MethodGet || v.Method == MethodQuery {
		c.Range = own("Range")
		if len(c.Range) > 0 {
			c.IfRange = own("If-Range")
		}
	}
	return c
}

// unkeyedForwarding returns the forwarding fields that the key does not cover, as the lines of one field.
func (v *View) unkeyedForwarding() (lines []string) {
	for name := range v.names {
		if !isForwarding(name) {
			continue
		}
		field := textproto.CanonicalMIMEHeaderKey(name)
		if values := v.Values(field); len(values) > 0 && !repeatsKey(field, values, v.Target) {
			value := strings.Join(values, "\n")
			if credential.KindOf(field) != credential.None {
				value = credential.Digest(value)
			}
			lines = append(lines, field+"="+strconv.Quote(value))
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// hasName reports whether match accepts one of the names.
func (v *View) hasName(match func(field string) bool) bool {
	for field := range v.names {
		if match(field) {
			return true
		}
	}
	return false
}

// names yields the names of the raw fields, in any letter case.
func (v *View) names(yield func(string) bool) {
	var header Header
	switch raw := v.raw.(type) {
	case Header:
		header = raw
	case http.Header:
		header = Header(raw)
	case interface{ Names() []string }:
		for _, name := range raw.Names() {
			if !yield(name) {
				return
			}
		}
	default:
		header = Header(v.copy())
	}
	for name := range header {
		if !yield(name) {
			return
		}
	}
}
