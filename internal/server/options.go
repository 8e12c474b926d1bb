package server

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"os"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/config/samename"
	"github.com/herdgate/herdgate/internal/operate/advisor"
	"github.com/herdgate/herdgate/internal/text/printable"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// NewLogger returns the logger that the settings ask for.
func NewLogger(s config.Settings, out io.Writer) *slog.Logger {
	out = printable.Writer{Out: out}
	options := &slog.HandlerOptions{Level: s.LogLevel}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

// describeOrigin names the top-level origin for the log.
func describeOrigin(s config.Settings) string {
	if s.Origin == nil {
		return "by route"
	}
	return cmp.Or(s.OriginName, s.Origin.String())
}

// siteURL is how a client on this machine reaches the proxy.
func siteURL(s config.Settings, bound net.Addr) *url.URL {
	site := &url.URL{Scheme: "http"}
	if s.TLSCert != "" {
		site.Scheme = "https"
	}
	if bound.Network() == "unix" {
		site.Host = "localhost"
		return site
	}
	host, _, _ := net.SplitHostPort(s.Listen) // both are known to be host:port
	_, port, _ := net.SplitHostPort(bound.String())
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	site.Host = net.JoinHostPort(host, port)
	return site
}

// fillOptions gives each remaining option the value of the setting with its name and type.
var fillOptions = samename.Filler[httpcache.Options, config.Settings]()

// cacheOptions turns the settings of the top level or of a route, and those of the routes within it, into options.
// advised is the advisor's view of the same route, or nil.
func cacheOptions(s config.Settings, advised *advisor.Route) (httpcache.Options, error) {
	options := httpcache.Options{
		Preset:       s.App,
		Query:        keying.Query{Ignore: s.QueryIgnore, Sort: s.QuerySort},
		MaxFillBytes: s.MemorySize / 4,
		Fetching: revalidate.Options{
			Coalesce: map[string]revalidate.Coalescing{"local": revalidate.CoalesceLocal, "off": revalidate.CoalesceOff}[s.Coalesce],
			Beta:     s.Beta, Jitter: s.Jitter, LeaseTTL: s.LeaseTTL, OriginConcurrency: s.OriginConcurrency,
		},
		FailOnWaitTimeout:           s.OnWaitTimeout == "fail",
		DefaultStaleWhileRevalidate: s.DefaultSWR,
		DefaultStaleIfError:         s.DefaultSIE,
		CacheOff:                    !s.Cache,
		CookieRequests: map[string]httpcache.CookieRequests{
			"public": httpcache.CookieRequestsPublic, "share": httpcache.CookieRequestsShare, "bypass": httpcache.CookieRequestsBypass,
		}[s.CookieRequests],
		TokenRequests: map[string]httpcache.TokenRequests{"share": httpcache.TokenRequestsShare, "bypass": httpcache.TokenRequestsBypass}[s.TokenRequests],
		SetCookie:     map[string]httpcache.CookiePolicy{"strip": httpcache.CookieStrip, "store": httpcache.CookieStore}[s.SetCookie],
		Priority:      map[string]httpcache.Priority{"high": httpcache.PriorityHigh, "low": httpcache.PriorityLow}[s.Priority],
		ESI:           map[string]httpcache.ESI{"announced": httpcache.ESIAnnounced, "always": httpcache.ESIAlways}[s.ESI],
		HonorReload:   s.ClientReload == "honor",
		WriteThrough:  s.WriteMode == "through",
		IgnoreWrites:  s.WriteMode == "none",
	}
	fillOptions(&options, &s)
	// A name marks entries as this origin's. With flags alone there is none, so replicas may use different addresses for one origin.
	if s.Config != "" && s.Origin != nil {
		options.OriginName = describeOrigin(s)
	}
	if advised != nil {
		options.Sampler = advised
	}
	for i, route := range s.Routes {
		inner, err := cacheOptions(route.Settings, advised.Inner(i, route))
		if err != nil {
			return options, err
		}
		options.Routes = append(options.Routes, httpcache.Route{Name: route.String(), Hosts: route.Hosts, Paths: route.Paths, Conditions: route.Conditions, Options: inner})
	}
	if s.OriginCA == "" {
		return options, nil
	}
	certificates, err := os.ReadFile(s.OriginCA)
	if err != nil {
		return options, SettingError{"ORIGIN_CA", err}
	}
	options.OriginCAs = x509.NewCertPool()
	if !options.OriginCAs.AppendCertsFromPEM(certificates) {
		return options, SettingError{"ORIGIN_CA", fmt.Errorf("%q holds no PEM certificate", s.OriginCA)}
	}
	return options, nil
}

// SettingError is a bad setting that showed only when it was put to use.
type SettingError struct {
	Name string
	Err  error
}

func (e SettingError) Error() string { return "HERDGATE_" + e.Name + ": " + e.Err.Error() }
func (e SettingError) Unwrap() error { return e.Err }
