package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/urllist"
)

// guessedSite is what a bare path is warmed under for want of PUBLIC_HOST.
func guessedSite(options httpcache.Options) string {
	if options.PublicHost != "" {
		return ""
	}
	return options.SiteURL.String()
}

// sitemapOpener fetches the sitemaps of an index as requests that pass the cache, so each
// goes to the origin of its route. It follows no redirect. A bare path belongs to site.
func sitemapOpener(cache http.Handler, site *url.URL) urllist.Open {
	return func(ctx context.Context, sitemap urllist.URL) (io.ReadCloser, error) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, site.String()+sitemap.Target, http.NoBody)
		if err != nil {
			return nil, err
		}
		request.URL.Scheme, request.URL.Host, request.RequestURI = "", "", sitemap.Target
		request.Host = cmp.Or(sitemap.Host, site.Host)
		request.Header = http.Header{"Cache-Control": {"no-store"}, "User-Agent": {"herdgate-warm"}}
		if cmp.Or(sitemap.Scheme, site.Scheme) == "https" {
			request.TLS = &tls.ConnectionState{}
		}
		body, pipe := io.Pipe()
		go (&pipedResponse{PipeWriter: pipe, header: http.Header{}}).serve(cache, request)
		return body, nil
	}
}

// pipedResponse writes the body of a 200 into a pipe. Any other status becomes the reader's error.
type pipedResponse struct {
	*io.PipeWriter
	header http.Header
}

func (p *pipedResponse) Header() http.Header { return p.header }

func (p *pipedResponse) WriteHeader(status int) {
	if status > http.StatusOK {
		_ = p.CloseWithError(fmt.Errorf("the origin answered %d", status))
	}
}

func (p *pipedResponse) serve(handler http.Handler, request *http.Request) {
	// Only under a server does httputil.ReverseProxy report a broken body, which it does by a panic.
	request = request.WithContext(context.WithValue(request.Context(), http.ServerContextKey, &http.Server{}))
	defer func() {
		if cause := recover(); cause != nil {
			_ = p.CloseWithError(fmt.Errorf("the body broke off: %v", cause))
		}
		_ = p.CloseWithError(request.Context().Err()) // the first cause stays, and nil means the end
	}()
	handler.ServeHTTP(p, request)
}
