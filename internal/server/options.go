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

// cacheOptions turns the settings of the top level or of a route, and those of the routes within it, into options.
// advised is the advisor's view of the same route, or nil.
func cacheOptions(s config.Settings, advised *advisor.Route) (httpcache.Options, error) {
	options := httpcache.Options{
		Origin:              s.Origin,
		OriginName:          s.OriginName,
		Servers:             s.Servers,
		HealthPath:          s.HealthPath,
		HealthInterval:      s.HealthInterval,
		OriginConnectionAge: s.OriginConnectionAge,
		Preset:              s.App,
		PurgeFrom:           s.PurgeFrom,
		PurgeParameters:     s.PurgeParameters,
		PublicHost:          s.PublicHost,
		PreserveHost:        s.PreserveHost,
		TrustedProxies:      s.TrustedProxies,
		Query:               keying.Query{Ignore: s.QueryIgnore, Sort: s.QuerySort},
		MaxObjectSize:       s.MaxObjectSize,
		SliceSize:           s.SliceSize,
		MaxFillBytes:        s.MemorySize / 4,
		Fetching: revalidate.Options{
			Coalesce:          map[string]revalidate.Coalescing{"local": revalidate.CoalesceLocal, "off": revalidate.CoalesceOff}[s.Coalesce],
			Beta:              s.Beta,
			Jitter:            s.Jitter,
			LeaseTTL:          s.LeaseTTL,
			OriginConcurrency: s.OriginConcurrency,
		},
		WaitTimeout:                 s.WaitTimeout,
		FailOnWaitTimeout:           s.OnWaitTimeout == "fail",
		OriginTimeout:               s.OriginTimeout,
		DefaultTTL:                  s.DefaultTTL,
		DefaultStaleWhileRevalidate: s.DefaultSWR,
		DefaultStaleIfError:         s.DefaultSIE,
		AdaptiveTTLMax:              s.AdaptiveTTLMax,
		NegativeTTL:                 s.NegativeTTL,
		StaleIfUnreachable:          s.StaleIfUnreachable,
		Keep:                        s.Keep,
		ForceTTL:                    s.ForceTTL,
		MaxTTL:                      s.MaxTTL,
		Compress:                    s.Compress,
		CacheOff:                    !s.Cache,
		CookieIgnore:                s.CookieIgnore,
		CookieKey:                   s.CookieKey,
		CookieBypass:                s.CookieBypass,
		CookieRequests:              map[string]httpcache.CookieRequests{"share": httpcache.CookieRequestsShare, "bypass": httpcache.CookieRequestsBypass}[s.CookieRequests],
		HeaderKey:                   s.HeaderKey,
		SetCookie:                   map[string]httpcache.CookiePolicy{"strip": httpcache.CookieStrip, "store": httpcache.CookieStore}[s.SetCookie],
		HonorReload:                 s.ClientReload == "honor",
		WriteThrough:                s.WriteMode == "through",
	}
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
		options.Routes = append(options.Routes, httpcache.Route{Name: route.String(), Hosts: route.Hosts, Paths: route.Paths, Options: inner})
	}
	if s.OriginCA == "" {
		return options, nil
	}
	certificates, err := os.ReadFile(s.OriginCA)
	if err != nil {
		return options, SettingError{"ORIGIN_CA", err}
	}
	if options.OriginCAs = x509.NewCertPool(); !options.OriginCAs.AppendCertsFromPEM(certificates) {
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
