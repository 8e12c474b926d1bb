// Package config reads herdgate's configuration from flags, HERDGATE_*
// environment variables, a YAML file and presets.
package config

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"time"

	"github.com/herdgate/herdgate/internal/cache/rewrite"
)

// Settings is the whole configuration. Each field with tags is the only declaration of its setting:
// the variable, the flag, the file's key, the help text and the JSON Schema all come from them.
//
//	env, envDefault  the name without HERDGATE_, and the default
//	form             the syntax, a key of forms; or
//	oneOf            the words allowed
//	min, max         the range, written in the setting's own syntax
//	scope            "route" and "origin" say which of them may set it; "top" is for neither.
//	                 A reload changes any setting with a scope. The others need a restart.
//	help             one line for --help
//	group            starts a section of --help
//
// A field is copied to the field of httpcache.Options with the same name and type, and from there to policy.Rules.
// Tests fail if a setting with a scope does not arrive.
type Settings struct {
	Config string `env:"CONFIG" form:"file" group:"Set-up" help:"YAML file with any of these settings, origins and routes; SIGHUP reloads it"`
	App    string `env:"APP" oneOf:"wordpress mediawiki django nextjs symfony magento shopware drupal" scope:"route" help:"Preset with the cookie and path rules of an application"`

	// Origin has no trailing slash, credentials, query or fragment. A socket has the scheme "unix" and a path.
	// For a named origin it is the first server. It is nil if only routes have an origin.
	Origin *url.URL `env:"ORIGIN" form:"origin" scope:"route" group:"Addresses" help:"The server to cache, or a name from the file's origins"`
	// Listen is host:port or unix:/path.
	Listen string `env:"LISTEN" envDefault:":8080" form:"listen" help:"Where clients connect"`
	// PlainListen is empty, or like Listen. It is set only together with TLSCerts.
	PlainListen string `env:"PLAIN_LISTEN" form:"listen" help:"Where clients connect without TLS, beside a LISTEN with it"`
	// AdminListen is empty when the admin server is off.
	AdminListen string `env:"ADMIN_LISTEN" envDefault:"127.0.0.1:9180" form:"admin-listen" help:"Admin API, metrics and status page; off turns them off"`
	AdminToken  string `env:"ADMIN_TOKEN" form:"token" help:"Bearer token for the admin API; needed to use it beyond loopback"`
	RedisURL    string `env:"REDIS_URL" form:"redis" help:"Redis that a fleet shares; without it, one process caches in memory"`
	// Namespace is empty when it is to be derived: see NamespaceInForce.
	Namespace      string         `env:"NAMESPACE" form:"namespace" help:"Prefix of Redis keys and channels; derived from the origin if unset"`
	PublicHost     string         `env:"PUBLIC_HOST" form:"host" scope:"route" help:"Host for the cache key and X-Forwarded-Host, whatever the client sent"`
	PublicScheme   string         `env:"PUBLIC_SCHEME" oneOf:"http https" scope:"route" help:"Scheme for the cache key and X-Forwarded-Proto, whatever the connection's"`
	PreserveHost   bool           `env:"PRESERVE_HOST" envDefault:"false" form:"switch" scope:"route origin" help:"Send the client's Host to the origin"`
	TrustedProxies []netip.Prefix `env:"TRUSTED_PROXIES" form:"networks" scope:"top" help:"Peers whose X-Forwarded-* and Forwarded headers are trusted"`
	// ProxyProtocolMode is "false", "true" or "require".
	ProxyProtocolMode string         `env:"PROXY_PROTOCOL" envDefault:"false" form:"proxy-protocol" help:"Read a PROXY protocol header, version 1 or 2, from trusted proxies; require closes their connections without one"`
	PurgeFrom         []netip.Prefix `env:"PURGE_FROM" form:"networks" scope:"route" help:"Peers that may send PURGE, BAN and PURGEKEYS to the client port"`
	PurgeParameters   []string       `env:"PURGE_PARAMETERS" form:"exact-names" scope:"route" help:"Query parameters that name copies of a page, which a purge of its URL also reaches"`
	PurgeOver         time.Duration  `env:"PURGE_OVER" envDefault:"0" form:"duration" scope:"route" help:"Makes the purges that arrive on the client port gradual, over this time; 0 is off"`

	MemorySize    int64  `env:"MEMORY_SIZE" envDefault:"256MiB" form:"size" group:"Storage" help:"Size of the memory tier; 0, with Redis or a disk, turns it off"`
	DiskPath      string `env:"DISK_PATH" form:"directory" help:"Directory for a disk tier, which survives restarts; one for each replica"`
	DiskSize      int64  `env:"DISK_SIZE" envDefault:"10GiB" form:"size" min:"1MiB" help:"Size of the disk tier"`
	MaxObjectSize int64  `env:"MAX_OBJECT_SIZE" envDefault:"16MiB" form:"size" min:"1B" scope:"route" help:"Larger bodies stream through and are not stored"`
	SliceSize     int64  `env:"SLICE_SIZE" envDefault:"0" form:"size" max:"64MiB" scope:"route" help:"Fetch and store larger bodies, and ranges of cold ones, in slices of this size; 0 is off"`

	Coalesce             string        `env:"COALESCE" envDefault:"fleet" oneOf:"fleet local off" scope:"route origin" group:"Fetching" help:"Who shares one fetch of an object"`
	Beta                 float64       `env:"BETA" envDefault:"1" form:"number" max:"1000" scope:"route origin" help:"How eagerly hot objects are refreshed early (XFetch); 0 turns it off"`
	Jitter               float64       `env:"JITTER" envDefault:"0.1" form:"number" max:"1" scope:"route origin" help:"Largest share of a lifetime by which a refresh is moved earlier at random"`
	LeaseTTL             time.Duration `env:"LEASE_TTL" envDefault:"3s" form:"duration" min:"50ms" scope:"origin" help:"Life of the fleet's lock on a fetch; renewed while the fetch runs"`
	WaitTimeout          time.Duration `env:"WAIT_TIMEOUT" envDefault:"30s" form:"duration" min:"1ms" scope:"route" help:"Longest wait on someone else's fetch"`
	OnWaitTimeout        string        `env:"ON_WAIT_TIMEOUT" envDefault:"fetch" oneOf:"fetch fail" scope:"route" help:"After that wait, with no usable stale copy: ask the origin, or answer 503"`
	OriginTimeout        time.Duration `env:"ORIGIN_TIMEOUT" envDefault:"30s" form:"duration" min:"1ms" scope:"route origin" help:"Wait for response headers, and longest silence in a body being stored"`
	OriginConnectTimeout time.Duration `env:"ORIGIN_CONNECT_TIMEOUT" envDefault:"5s" form:"duration" min:"1ms" scope:"origin" help:"Longest wait for a connection to one server, before the next is tried"`
	OriginConcurrency    int           `env:"ORIGIN_CONCURRENCY" envDefault:"0" form:"count" max:"1000000" scope:"origin" help:"Most cache fetches in flight for the whole fleet; 0 is no limit"`
	// OriginCapacity is CapacityAuto for "auto".
	OriginCapacity      int           `env:"ORIGIN_CAPACITY" envDefault:"0" form:"capacity" max:"1000000" scope:"origin" help:"Most requests of any kind that the whole fleet has at the origin; auto finds the number; 0 is no limit"`
	Priority            string        `env:"PRIORITY" envDefault:"normal" oneOf:"high normal low" scope:"route" help:"Which requests go first when the origin is at its capacity"`
	QueueTimeout        time.Duration `env:"QUEUE_TIMEOUT" envDefault:"5s" form:"duration" min:"1ms" scope:"route origin" help:"Longest wait for a place under the origin's capacity"`
	OriginConnectionAge time.Duration `env:"ORIGIN_CONNECTION_AGE" envDefault:"5m" form:"duration" scope:"origin" help:"No request starts on an older connection to the origin; 0 is no limit"`
	HealthPath          string        `env:"HEALTH_PATH" form:"path" scope:"origin" help:"Path that each server of an origin must answer with 2xx or 3xx to get requests"`
	HealthInterval      time.Duration `env:"HEALTH_INTERVAL" envDefault:"2s" form:"duration" min:"10ms" scope:"origin" help:"Time between health checks of a server"`
	HealthTimeout       time.Duration `env:"HEALTH_TIMEOUT" envDefault:"5s" form:"duration" min:"1ms" scope:"origin" help:"Longest wait for the answer to a health check"`

	DefaultTTL                time.Duration         `env:"DEFAULT_TTL" envDefault:"0" form:"duration" scope:"route" group:"Freshness" help:"Lifetime of a response that states none"`
	DefaultSWR                time.Duration         `env:"DEFAULT_SWR" envDefault:"0" form:"duration" scope:"route" help:"stale-while-revalidate for a response that states none"`
	DefaultSIE                time.Duration         `env:"DEFAULT_SIE" envDefault:"0" form:"duration" scope:"route" help:"stale-if-error for a response that states none"`
	AdaptiveTTLMax            time.Duration         `env:"ADAPTIVE_TTL_MAX" envDefault:"0" form:"duration" scope:"route" help:"The default lifetime doubles up to this while an object stays unchanged; 0 is off"`
	ForceTTL                  time.Duration         `env:"FORCE_TTL" envDefault:"0" form:"duration" scope:"route" help:"Replaces the origin's lifetime, but never overrides private, no-store or Set-Cookie; 0 is off"`
	ForceStaleWhileRevalidate time.Duration         `env:"FORCE_SWR" envDefault:"0" form:"duration" scope:"route" help:"Least stale-while-revalidate, whatever s-maxage or must-revalidate say; 0 is off"`
	ForceStaleIfError         time.Duration         `env:"FORCE_SIE" envDefault:"0" form:"duration" scope:"route" help:"Least stale-if-error, whatever s-maxage or must-revalidate say; 0 is off"`
	MaxTTL                    time.Duration         `env:"MAX_TTL" envDefault:"0" form:"duration" scope:"route" help:"Caps any lifetime; 0 is off"`
	NegativeTTL               time.Duration         `env:"NEGATIVE_TTL" envDefault:"5s" form:"duration" scope:"route" help:"Lifetime of a 404 or 410 that states none"`
	StatusTTL                 map[int]time.Duration `env:"STATUS_TTL" form:"status-lifetimes" scope:"route" help:"Lifetimes by status for responses that state none, such as 301=1h,404=10s"`
	// BrowserTTL is nil if it is not set.
	BrowserTTL         *time.Duration `env:"BROWSER_TTL" form:"duration" scope:"route" help:"Lifetime that clients are told for a shared response; 0 is no-cache"`
	StaleIfUnreachable time.Duration  `env:"STALE_IF_UNREACHABLE" envDefault:"10s" form:"duration" scope:"route" help:"Staleness allowed when the origin is unreachable and gave no stale-if-error"`
	Keep               time.Duration  `env:"KEEP" envDefault:"1h" form:"duration" scope:"route" help:"How long past its stale windows an entry is kept for conditional requests"`

	Cache          bool     `env:"CACHE" envDefault:"on" form:"switch" scope:"route" group:"Caching rules" help:"off passes every request to the origin"`
	CookieIgnore   []string `env:"COOKIE_IGNORE" form:"cookies" scope:"route" help:"Cookies that the cache acts as if it had not received; tracking is a built-in list, * is all"`
	CookieKey      []string `env:"COOKIE_KEY" form:"cookies" scope:"route" help:"Cookies that choose a variant, such as a currency, and are not credentials"`
	CookieBypass   []string `env:"COOKIE_BYPASS" form:"cookies" scope:"route" help:"A request with one of these cookies is passed to the origin"`
	CookieRequests string   `env:"COOKIE_REQUESTS" envDefault:"guard" oneOf:"guard public share bypass" scope:"route" help:"A response fetched with any other cookie is shared only if it varies on Cookie, also if it says public, as RFC 9111 allows, or never"`
	TokenRequests  string   `env:"TOKEN_REQUESTS" envDefault:"key" oneOf:"key share bypass" scope:"route" help:"A request with Authorization, an API key or a gateway's identity field gets only what was fetched with it, is shared as RFC 9111 allows, or is passed"`
	HeaderKey      []string `env:"HEADER_KEY" form:"fields" scope:"route" help:"Request fields that choose a variant although the origin's Vary omits them"`
	SetCookie      string   `env:"SET_COOKIE" envDefault:"bypass" oneOf:"bypass strip store" scope:"route" help:"A response with Set-Cookie is not stored, stored without it, or stored as it is"`
	ClientReload   string   `env:"CLIENT_RELOAD" envDefault:"ignore" oneOf:"ignore honor" scope:"route" help:"Whether a request's no-cache, max-age, min-fresh and Pragma count"`
	QueryIgnore    []string `env:"QUERY_IGNORE" form:"names" scope:"route" help:"Query parameters dropped from the key and the fetch, such as utm_*,gclid"`
	QuerySort      bool     `env:"QUERY_SORT" envDefault:"false" form:"switch" scope:"route" help:"Make the order of query parameters irrelevant"`
	WriteMode      string   `env:"WRITE_MODE" envDefault:"aside" oneOf:"aside through none" scope:"route" help:"After a successful write: invalidate, also refill before answering, or do neither"`
	Compress       []string `env:"COMPRESS" envDefault:"off" form:"codings" scope:"route" help:"Compress shared responses: on, off, or a list from br, zstd and gzip, the preferred first"`
	ESI            string   `env:"ESI" envDefault:"off" oneOf:"off announced always" scope:"route" help:"Assemble Edge Side Includes: never, in responses that ask for it, or in all HTML"`
	GraphQL        bool     `env:"GRAPHQL" envDefault:"off" form:"switch" scope:"route" help:"Cache POSTs that hold a GraphQL query"`
	WarmFile       string   `env:"WARM_FILE" form:"file" help:"List or sitemap of URLs to fetch before turning ready and to keep fresh"`

	HitLane  bool     `env:"HIT_LANE" envDefault:"true" form:"switch" group:"Serving" help:"Answer plain HTTP/1.1 memory hits straight from the connection"`
	TLSCerts []string `env:"TLS_CERT" form:"files" help:"PEM certificate chains, for HTTPS and HTTP/2 to clients; the client's server name chooses one"`
	// TLSKeys has one path for each of TLSCerts.
	TLSKeys       []string      `env:"TLS_KEY" form:"files" help:"PEM private keys of those certificates, in the same order"`
	ErrorPageFile string        `env:"ERROR_PAGE" form:"file" scope:"route" help:"HTML file for herdgate's own 502, 503 and 504, for clients that accept HTML"`
	OriginCA      string        `env:"ORIGIN_CA" form:"file" scope:"origin" help:"PEM certificates of a private authority that signed the origin's"`
	DrainDelay    time.Duration `env:"DRAIN_DELAY" envDefault:"2s" form:"duration" scope:"top" help:"How long to go on serving, unready, after SIGTERM"`

	LogLevel  slog.Leveler `env:"LOG_LEVEL" envDefault:"info" form:"level" group:"Logging" help:"Least severe message to log"`
	LogFormat string       `env:"LOG_FORMAT" envDefault:"text" oneOf:"text json" help:"Format of the log"`
	AccessLog bool         `env:"ACCESS_LOG" envDefault:"false" form:"switch" help:"Log each request"`
	Advisor   bool         `env:"ADVISOR" envDefault:"on" form:"switch" help:"Sample traffic for herdgate advise"`
	Audit     int          `env:"AUDIT" envDefault:"0" form:"count" max:"60000" scope:"top" help:"Hits a minute that each replica compares with the origin's answer, for herdgate audit; 0 is off"`

	// ProxyProtocol says that ProxyProtocolMode is not "false".
	ProxyProtocol bool
	// TLSCert and TLSKey are the first of TLSCerts and TLSKeys, or empty.
	TLSCert, TLSKey string
	// ErrorPage is the content of ErrorPageFile.
	ErrorPage []byte
	// These come from the keys that exist only in the file, and include what a route inherits.
	RequestHeaders, ResponseHeaders rewrite.Headers
	Answer                          *rewrite.Answer
	// OriginName and Servers are set if ORIGIN is a name from the file's origins.
	OriginName string
	Servers    []*url.URL
	// Routes are tried in order. A request that matches none gets these Settings.
	Routes []Route
	// Written is nil for a route that comes from a preset.
	Written *Written
}

// derive sets the fields that follow from the declared ones.
func (s *Settings) derive() {
	s.ProxyProtocol = s.ProxyProtocolMode != "false"
	s.TLSCert, s.TLSKey = cmp.Or(s.TLSCerts...), cmp.Or(s.TLSKeys...)
}

// CapacityAuto is the OriginCapacity that "auto" stands for.
const CapacityAuto = -1

// Route gives the requests that match it settings of their own.
type Route struct {
	Match
	// Settings are complete: they include what the route inherits.
	Settings Settings
}

// NamespaceInForce is NAMESPACE, or else a name made from the top-level ORIGIN's address.
// Named origins have no part in it, so that adding one, or a server, keeps the fleet together.
func (s Settings) NamespaceInForce() string {
	switch {
	case s.Namespace != "":
		return s.Namespace
	case !s.hasOriginAddress():
		return namespaceWithoutAddress
	}
	digest := sha256.Sum256([]byte(s.Origin.String()))
	return fmt.Sprintf("herdgate:%x", digest[:6])
}

const namespaceWithoutAddress = "herdgate:default"

func (s Settings) hasOriginAddress() bool { return s.Origin != nil && s.OriginName == "" }
