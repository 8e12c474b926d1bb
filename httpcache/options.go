package httpcache

import (
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// CookiePolicy says what becomes of a response with Set-Cookie.
type CookiePolicy uint8

// The policies for Set-Cookie.
const (
	CookieBypass CookiePolicy = iota // neither stored nor shared
	CookieStrip                      // stored without the field; only the client that caused the fetch gets it
	CookieStore                      // stored and shared with the field, as RFC 9111 allows
)

// CookieRequests says what becomes of a request with a cookie that no cookie list names.
type CookieRequests uint8

// The choices for such requests.
const (
	// CookieRequestsGuard stores the response only if it varies on Cookie.
	// Otherwise the entry is filled by a fetch without such cookies.
	CookieRequestsGuard CookieRequests = iota
	// CookieRequestsShare shares the response as RFC 9111 allows.
	CookieRequestsShare
	// CookieRequestsBypass passes the request.
	CookieRequestsBypass
	// CookieRequestsPublic is CookieRequestsGuard, but also shares a response that says public.
	CookieRequestsPublic
)

// TokenRequests says what becomes of a request with a credential other than a cookie:
// Authorization, an API key, or a gateway's field that names the user or a client certificate.
type TokenRequests uint8

// The choices for such requests.
const (
	// TokenRequestsKey gives the request only what was fetched with the same credential.
	TokenRequestsKey TokenRequests = iota
	// TokenRequestsShare shares the response as RFC 9111 allows.
	TokenRequestsShare
	// TokenRequestsBypass passes the request.
	TokenRequestsBypass
)

// CapacityAuto, as OriginCapacity, has the number found from the origin's latency.
const CapacityAuto = -1

// Priority orders the requests that wait for a place at the origin.
type Priority uint8

// The priorities.
const (
	PriorityNormal Priority = iota
	PriorityHigh
	PriorityLow
)

// ESI says which responses are templates with Edge Side Includes.
type ESI = policy.ESI

// The choices for Edge Side Includes.
const (
	ESIOff       = policy.ESIOff
	ESIAnnounced = policy.ESIAnnounced // those that say so in Surrogate-Control
	ESIAlways    = policy.ESIAlways    // those, and all HTML
)

// Route gives other Options to some requests.
type Route struct {
	// Name identifies the route in an Inspection.
	Name string
	// Hosts and Paths are globs in which "*" is any run of characters. An empty list matches all. Hosts are
	// compared without letter case or port, and paths decoded, with dot segments and doubled slashes resolved.
	Hosts, Paths []string
	// Conditions must hold too. A route with any keeps its entries apart from those of other routes.
	Conditions Conditions
	// Options inherits nothing, and may have Routes of its own. Store, Observer, Logger,
	// SiteURL, TrustedProxies and MaxFillBytes are read only at the top level.
	Options Options
}

// Options configures a Handler. Only Origin is required. A zero field means
// "off" unless it names a default; DefaultOptions has the herdgate command's values.
type Options struct {
	// Origin is http(s)://host[:port][/base], or a socket: the scheme "unix" and a path.
	// With Routes it may be nil, and a request that matches none gets 404.
	Origin *url.URL
	// OriginName identifies the origin across routes, reloads and replicas. The first route with a name describes
	// its servers. An entry is served only under the name that it was fetched under. The default is the address.
	OriginName string
	// Servers share the origin's requests, the least busy first. The default is Origin alone.
	Servers []*url.URL
	// HealthPath is asked of each server every HealthInterval, 2 seconds by default.
	HealthPath     string
	HealthInterval time.Duration
	// HealthTimeout bounds one health check, and OriginConnectTimeout one attempt to connect to a server.
	HealthTimeout, OriginConnectTimeout time.Duration
	// OriginConnectionAge is the age past which a connection takes no new request.
	OriginConnectionAge time.Duration

	// Routes are tried in order, and the first that matches wins.
	Routes []Route
	// Preset names the preset that these options came from. With one, the origin's Vary and
	// validators are trusted less: see docs/applications.md.
	Preset string

	// Store is shared with the caller, who closes it. By default the Handler has its own, with 256 MiB of memory.
	Store *store.Store
	// Transport reaches the origin. It must not decompress. By default the Handler has its own.
	Transport http.RoundTripper
	// OriginCAs verifies an https origin for the default Transport. Nil means the system's roots.
	OriginCAs *x509.CertPool
	Observer  Observer
	// TracerProvider turns OpenTelemetry traces on. Like Observer, it is read only at the top level.
	TracerProvider trace.TracerProvider
	// Sampler is how the herdgate command gathers evidence for its advice. It may be nil.
	Sampler Sampler
	// Logger defaults to slog.Default().
	Logger *slog.Logger

	// PublicHost replaces the client's host in the key and towards the origin.
	PublicHost string
	// PublicScheme, "http" or "https", does the same for the scheme.
	PublicScheme string
	// PreserveHost sends the key's host as Host, instead of the origin's own.
	PreserveHost bool
	// SiteURL gives the scheme and host for a path alone in Warm, Put and Inspect. The default is http://localhost.
	SiteURL *url.URL
	// TrustedProxies are the peers whose X-Forwarded-* and Forwarded are trusted.
	TrustedProxies []netip.Prefix
	Query          keying.Query
	// PurgeFrom are the addresses that may send PURGE, BAN and PURGEKEYS. Without any, those go to the origin.
	PurgeFrom []netip.Prefix
	// PurgeParameters name copies of a page: a purge of a URL also reaches the URL with one of these query parameters added.
	PurgeParameters []string
	// PurgeOver makes the purges that clients send gradual, over this time.
	PurgeOver time.Duration

	// MaxObjectSize is the largest body stored. The default is 16 MiB.
	MaxObjectSize int64
	// SliceSize has bodies over MaxObjectSize, and ranges of objects that are not stored yet, fetched and stored in slices of this size.
	SliceSize int64
	// MaxFillBytes bounds the large bodies outside the memory tier: those being fetched,
	// and those that were evicted but still have readers. It is at least twice MaxObjectSize.
	MaxFillBytes int64

	// Fetching sets coalescing, early refresh and the origin limit.
	Fetching revalidate.Options
	// WaitTimeout is the longest wait on someone else's fetch. The default is 30 seconds.
	WaitTimeout time.Duration
	// FailOnWaitTimeout answers 503 after it, instead of fetching.
	FailOnWaitTimeout bool
	// OriginTimeout bounds the wait for a response's header, and each silence
	// in a body that is being stored. The default is 30 seconds.
	OriginTimeout time.Duration
	// OriginCapacity is the most requests of any kind that the whole fleet has at the origin, or CapacityAuto.
	OriginCapacity int
	// Priority says which requests go first when the origin is at that capacity.
	Priority Priority
	// QueueTimeout is the longest wait for a place under OriginCapacity. The default is 5 seconds.
	QueueTimeout time.Duration

	// These apply only where the origin says nothing of their kind.
	DefaultTTL, DefaultStaleWhileRevalidate, DefaultStaleIfError time.Duration
	// AdaptiveTTLMax lets DefaultTTL double, up to this, while a hot object stays unchanged.
	AdaptiveTTLMax time.Duration
	// NegativeTTL is for a 404 or 410 with no freshness of its own.
	NegativeTTL time.Duration
	// StatusTTL has lifetimes by status for responses that state none. It outranks DefaultTTL and NegativeTTL.
	StatusTTL map[int]time.Duration
	// StaleIfUnreachable is the staleness allowed when the origin cannot be reached and gave no stale-if-error.
	StaleIfUnreachable time.Duration
	// Keep is how long past its stale windows an entry with a validator is kept.
	Keep time.Duration

	// ForceTTL replaces the origin's lifetime for requests without credentials. It never overrides private, no-store or Set-Cookie.
	ForceTTL time.Duration
	// MaxTTL caps any lifetime.
	MaxTTL time.Duration
	// These are the least stale windows of a stored response, whatever s-maxage or must-revalidate say.
	ForceStaleWhileRevalidate, ForceStaleIfError time.Duration
	// BrowserTTL, unless nil, is the lifetime that clients are told for a shared response. 0 is no-cache, also for one that is not stored.
	BrowserTTL *time.Duration

	// Compress lists the content codings in which shared responses are offered, the preferred first: "br", "zstd", "gzip".
	// With any, the cache asks the origin for plain bodies.
	Compress []string
	// ESI says which responses have their Edge Side Includes assembled.
	ESI ESI
	// GraphQL caches the POSTs that hold a GraphQL query.
	GraphQL bool
	// Audit is the number of hits a minute that are compared with the origin's answer. It is read only at the top level.
	Audit int

	// RequestHeaders are applied before the variant is chosen, and ResponseHeaders to every response on its way out.
	RequestHeaders, ResponseHeaders HeaderRules
	// Answer, unless nil, is sent in place of the origin's response. A route with one needs no origin.
	Answer *Answer
	// ErrorPage is HTML for the Handler's own 502, 503 and 504, for clients that accept it.
	ErrorPage []byte

	// CacheOff passes every request.
	CacheOff bool
	// These are cookie names, as globs. The cache ignores the first kind ("tracking" stands for a built-in list),
	// chooses a variant by the second, and passes a request with the third. A later list outranks an earlier one.
	CookieIgnore, CookieKey, CookieBypass []string
	CookieRequests                        CookieRequests
	TokenRequests                         TokenRequests
	// HeaderKey has the request fields that choose a variant although the origin's Vary omits them.
	HeaderKey []string
	SetCookie CookiePolicy
	// HonorReload obeys a request's no-cache, max-age, min-fresh and Pragma.
	HonorReload bool
	// WriteThrough refills a URL before the unsafe request that changed it is answered.
	WriteThrough bool
	// IgnoreWrites keeps a URL's entries after an unsafe request to it.
	IgnoreWrites bool
}

// DefaultOptions returns the options that the herdgate command starts from.
func DefaultOptions(origin *url.URL) Options {
	return Options{
		Origin:              origin,
		MaxFillBytes:        64 << 20,
		OriginConnectionAge: 5 * time.Minute,
		Fetching:            revalidate.Options{Beta: 1, Jitter: 0.1},
		NegativeTTL:         5 * time.Second,
		StaleIfUnreachable:  10 * time.Second,
		Keep:                time.Hour,
	}
}
