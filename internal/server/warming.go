package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/urllist"
)

// guessedSite is what a bare path is warmed under for want of PUBLIC_HOST.
func guessedSite(options httpcache.Options) string {
	if options.PublicHost != "" {
		return ""
	}
	return options.SiteURL.String()
}

// sitemapOpener fetches the sitemaps of an index from the origin, and follows no redirect.
func sitemapOpener(options httpcache.Options) urllist.Open {
	transport := &http.Transport{
		TLSClientConfig:       &tls.Config{RootCAs: options.OriginCAs, MinVersion: tls.VersionTLS12},
		ResponseHeaderTimeout: options.OriginTimeout,
		DisableKeepAlives:     true,
	}
	return func(ctx context.Context, target string) (io.ReadCloser, error) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, options.Origin.String()+target, nil)
		if err != nil {
			return nil, err
		}
		if options.PreserveHost && options.PublicHost != "" {
			request.Host = options.PublicHost
		}
		response, err := transport.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		if response.StatusCode != http.StatusOK {
			_ = response.Body.Close() // the status is the error
			return nil, fmt.Errorf("the origin answered %d", response.StatusCode)
		}
		return response.Body, nil
	}
}
