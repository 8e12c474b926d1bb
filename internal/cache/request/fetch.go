package request

import (
	"hash/fnv"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// Fetch is the cache's own request for a whole object. It outlives the request that it was made from, and never changes.
type Fetch struct {
	Key   string
	Rules *policy.Rules
	Facts policy.Request
	// Content is the body to send, if Facts has a Method. Otherwise the fetch is a GET.
	Content []byte

	header Header
	// keptURI, if it is set, is asked for in place of the key's path and query.
	keptURI string
	// forwarded is the value of policy.ForwardedField.
	forwarded []string
	// The rest is sent too, but chooses no variant.
	remote       string
	forwardedFor []string
	hasForwarded bool
	reload       http.Header
}

// Fetch returns the request that fetches this view's variant.
func (v *View) Fetch() *Fetch {
	raw, lasting := v.raw.(Header)
	if !lasting {
		own := *v
		own.raw, own.copy = Header(v.copy()), nil
		own.content = slices.Clone(v.content)
		own.Key, own.Remote = strings.Clone(v.Key), strings.Clone(v.Remote)
		own.cookies.keyed, own.cookies.counted = strings.Clone(v.cookies.keyed), strings.Clone(v.cookies.counted)
		own.Facts.KeyedCookies = own.cookies.keyed
		return own.Fetch()
	}
	f := &Fetch{
		Key: v.Key, Rules: v.Rules, Facts: v.Facts, Content: v.content, header: make(Header, len(raw)+1), forwarded: v.forwarded,
		keptURI: v.keptURI, remote: v.Remote, forwardedFor: v.forwardedFor(), hasForwarded: len(v.EndToEnd("Forwarded")) > 0,
	}
	for field := range raw {
		if lines := v.Values(field); len(lines) > 0 && field != "Accept-Encoding" {
			f.header[field] = keying.Canonical(field, lines)
			f.note(field)
		}
	}
	f.header["Accept-Encoding"] = keying.Canonical("Accept-Encoding", v.Values("Accept-Encoding"))
	f.measure()
	return f
}

// measure adds to Facts what the header says as a whole.
func (f *Fetch) measure() {
	const smallestServerLimit = 4 << 10
	size := policy.HeaderSize(http.Header(f.header))
	for _, line := range f.forwardedFor {
		size += len(line)
	}
	digest := fnv.New32a()
	for _, field := range [...]string{"User-Agent", "Accept", "Accept-Language"} {
		for _, line := range f.header[field] {
			_, _ = digest.Write([]byte(line)) // a hash's Write cannot fail
		}
	}
	f.Facts.Oversized, f.Facts.Client = size > smallestServerLimit, digest.Sum32()>>16
}

// note adds to Facts what a field of the header says.
func (f *Fetch) note(field string) {
	if alias, isAlias := aliasOf(field); isAlias {
		f.Facts.Aliases = append(f.Facts.Aliases, alias)
	}
	f.Facts.Token = f.Facts.Token || isToken(field, f.header[field], f.Rules)
}

// Reload is Fetch with the request's Cache-Control and Pragma, so that a cache further up validates too.
func (v *View) Reload() *Fetch {
	f := v.Fetch()
	f.reload = http.Header{"Cache-Control": v.EndToEnd("Cache-Control"), "Pragma": v.EndToEnd("Pragma")}
	return f
}

// Values makes a Fetch a keying.Fields, with the same variants as its View.
func (f *Fetch) Values(field string) []string {
	switch field {
	case policy.ForwardedField:
		return f.forwarded
	case policy.ESIField:
		return f.Rules.ESI.Value()
	case policy.SlicedField:
		return f.Rules.SlicedValue()
	case f.Rules.Cookies.KeyField:
		return []string{variantOfCookies(f.Facts.KeyedCookies)}
	}
	return f.header[field]
}

// Header returns a new header to send. loopMark is this proxy's member of CDN-Loop.
func (f *Fetch) Header(loopMark string) http.Header {
	header, t := make(http.Header, len(f.header)+6), TargetOf(f.Key)
	maps.Copy(header, f.header)
	maps.Copy(header, f.reload)
	if f.hasForwarded { // only the client, and what the key has
		header["Forwarded"] = []string{forwardedClient(f.forwardedFor) + `host="` + t.Host + `";proto=` + t.Scheme}
	}
	if len(f.forwardedFor) > 0 {
		header["X-Forwarded-For"] = f.forwardedFor
	}
	if len(header["User-Agent"]) == 0 {
		header["User-Agent"] = []string{""} // or net/http would send its own
	}
	f.Rules.ESI.Announce(header)
	AddForwarding(header, t, f.remote, loopMark)
	return header
}

// AddForwarding tells the origin about the client.
//
// It adds no Via, against RFC 9110 §7.6.3: by default nginx stops compressing for a request that has one.
func AddForwarding(header http.Header, t Target, remote, loopMark string) {
	if peer := PeerAddress(remote); peer.IsValid() {
		fieldlist.Append(header, "X-Forwarded-For", peer.String())
	}
	values := []string{t.Host, t.Scheme}
	header["X-Forwarded-Host"], header["X-Forwarded-Proto"] = values[:1:1], values[1:]
	fieldlist.Append(header, "Cdn-Loop", loopMark)
}

// ForEveryone returns the fetch without this client's credentials, for refreshing entry. Those that choose the
// variant stay, and so do tokens if the entry was fetched with one. A page that a keyed cookie chooses usually
// needs the session beside that cookie, so its other cookies stay too, if the rules would store the answer.
func (f *Fetch) ForEveryone(entry *store.Response) *Fetch {
	shared := f.keeping(func(field string) bool {
		return policy.Authorized(entry) || !isToken(field, f.header[field], f.Rules) || policy.Varies(entry.Vary, field)
	})
	keyed := f.Facts.KeyedCookies
	if policy.Varies(entry.Vary, "Cookie") || keyed != "" && policy.SuitsCookies(f.Rules, entry) && !policy.AnonymousOnly(entry) {
		return shared
	}
	shared.Facts.Cookie = false
	delete(shared.header, "Cookie")
	if keyed != "" {
		shared.header["Cookie"] = []string{keyed}
	}
	return shared
}

// ForSlices returns the fetch with only the kinds of credentials that index was fetched with.
func (f *Fetch) ForSlices(index *store.Response) *Fetch {
	like := *index
	if policy.WithCookie(index) {
		like.Vary += ",Cookie"
	}
	return f.ForEveryone(&like)
}

// Minimal returns the fetch with only its credentials and what chooses the variant, so that no other field
// of one client can be the cause of its answer. The client's address stays, or the origin would take the
// fetch for one from the balancer, which may have more rights. Accept and Accept-Language stay if keepAccept is set and they are short.
func (f *Fetch) Minimal(vary string, keepAccept bool) *Fetch {
	minimal := f.keeping(func(field string) bool {
		return f.essential(field, vary) || keepAccept && strings.HasPrefix(field, "Accept") && f.ordinary(field)
	})
	minimal.forwardedFor, minimal.reload = nearestAddresses(f.forwardedFor), nil
	if !policy.Varies(vary, "User-Agent") {
		minimal.header["User-Agent"] = []string{"herdgate"}
	}
	minimal.measure()
	return minimal
}

// Unusual reports whether the fetch has a field, other than those that Minimal keeps, that not every client sends.
func (f *Fetch) Unusual(vary string) bool {
	for field := range f.header {
		if !f.essential(field, vary) && !f.ordinary(field) {
			return true
		}
	}
	return f.Facts.Oversized
}

func (f *Fetch) essential(field, vary string) bool {
	return policy.Varies(vary, field) || slices.Contains(f.Rules.SetFields, field) || isForwarding(field) || field == "Accept-Encoding" || field == "Cookie" ||
		f.Facts.IsQuery() && slices.Contains(contentFields[:], field) ||
		isToken(field, f.header[field], f.Rules) || choosesForm(field, f.header[field], f.Rules)
}

func (f *Fetch) ordinary(field string) bool {
	const longest = 256
	return (field == "User-Agent" || field == "Accept" || field == "Accept-Language") && len(f.header[field]) == 1 && len(f.header[field][0]) <= longest
}

// keeping returns a copy with only the fields that keep accepts.
func (f *Fetch) keeping(keep func(field string) bool) *Fetch {
	reduced := *f
	reduced.header, reduced.Facts.Token, reduced.Facts.Aliases = Header{}, false, nil
	for field, lines := range f.header {
		if keep(field) {
			reduced.header[field] = lines
			reduced.note(field)
		}
	}
	reduced.Facts.Authorization = len(reduced.header["Authorization"]) > 0
	return &reduced
}
