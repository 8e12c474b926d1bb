package httpcache

import (
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"time"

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

// Options configures a Handler. Only Origin is required. A zero field means
// "off" unless it names a default; DefaultOptions has the herdgate command's values.
type Options struct {
	// Origin is http(s)://host[:port][/base].
	Origin *url.URL
	// Store is shared with the caller, who closes it. By default the Handler has its own, with 256 MiB of memory.
	Store *store.Store
	// Transport reaches the origin. It must not decompress. By default the Handler has its own.
	Transport http.RoundTripper
	// OriginCAs verifies an https origin for the default Transport. Nil means the system's roots.
	OriginCAs *x509.CertPool
	Observer  Observer
	// Logger defaults to slog.Default().
	Logger *slog.Logger

	// PublicHost replaces the client's host in the key and towards the origin.
	PublicHost string
	// PreserveHost sends the key's host as Host, instead of the origin's own.
	PreserveHost bool
	// SiteURL gives the scheme and host for a path alone in Warm, Put and Inspect. The default is http://localhost.
	SiteURL *url.URL
	// TrustedProxies are the peers whose X-Forwarded-* and Forwarded are believed.
	TrustedProxies []netip.Prefix
	Query          keying.Query

	// MaxObjectSize is the largest body stored. The default is 16 MiB.
	MaxObjectSize int64
	// MaxFillBytes bounds all bodies that are being fetched for storing. It is at least twice MaxObjectSize.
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

	// These apply only where the origin says nothing of their kind.
	DefaultTTL, DefaultStaleWhileRevalidate, DefaultStaleIfError time.Duration
	// AdaptiveTTLMax lets DefaultTTL double, up to this, while a hot object stays unchanged.
	AdaptiveTTLMax time.Duration
	// NegativeTTL is for a 404 or 410 with no freshness of its own.
	NegativeTTL time.Duration
	// StaleIfUnreachable is the staleness allowed when the origin cannot be reached and gave no stale-if-error.
	StaleIfUnreachable time.Duration
	// Keep is how long past its stale windows an entry with a validator is kept.
	Keep time.Duration

	SetCookie CookiePolicy
	// HonorReload obeys a request's no-cache, max-age, min-fresh and Pragma.
	HonorReload bool
	// WriteThrough refills a URL before the unsafe request that changed it is answered.
	WriteThrough bool
}

// DefaultOptions returns the options that the herdgate command starts from.
func DefaultOptions(origin *url.URL) Options {
	return Options{
		Origin:             origin,
		MaxFillBytes:       64 << 20,
		Fetching:           revalidate.Options{Beta: 1, Jitter: 0.1},
		NegativeTTL:        5 * time.Second,
		StaleIfUnreachable: 10 * time.Second,
		Keep:               time.Hour,
	}
}
