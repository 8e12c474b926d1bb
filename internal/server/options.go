package server

import (
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"os"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/printable"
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

func namespace(s config.Settings) string { return s.NamespaceInForce() }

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

func cacheOptions(s config.Settings) (httpcache.Options, error) {
	options := httpcache.Options{
		Origin:         s.Origin,
		PublicHost:     s.PublicHost,
		PreserveHost:   s.PreserveHost,
		TrustedProxies: s.TrustedProxies,
		Query:          keying.Query{Ignore: s.QueryIgnore, Sort: s.QuerySort},
		MaxObjectSize:  s.MaxObjectSize,
		MaxFillBytes:   s.MemorySize / 4,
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
		SetCookie:                   map[string]httpcache.CookiePolicy{"strip": httpcache.CookieStrip, "store": httpcache.CookieStore}[s.SetCookie],
		HonorReload:                 s.ClientReload == "honor",
		WriteThrough:                s.WriteMode == "through",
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
