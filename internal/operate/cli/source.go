package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/internal/operate/warm"
)

const maxRedirects = 5

// readSource reads the operand of warm: a file, "-" for standard input, or a
// URL. That URL, which the operator typed, is the only one fetched directly.
func readSource(ctx context.Context, source string, proxy *proxyClient) (urllist.List, error) {
	var site urllist.URL // whose sitemaps an index names
	var content io.ReadCloser
	var err error
	switch {
	case source == "-":
		source, content = "standard input", io.NopCloser(os.Stdin)
	case strings.Contains(source, "://"):
		site, err = urllist.Parse(source)
		if err != nil {
			return urllist.List{}, usageError{err}
		}
		// The query of a signed URL is a credential.
		source, _, _ = strings.Cut(site.String(), "?")
		content, err = download(ctx, site, proxy)
		if err != nil {
			err = fmt.Errorf("%s: %w", source, err)
		}
	default:
		content, err = os.Open(source)
	}
	if err != nil {
		return urllist.List{}, err
	}
	defer func() { _ = content.Close() }()
	// Reading a terminal or a pipe cannot be interrupted, so it is left behind instead.
	type reading struct {
		list urllist.List
		err  error
	}
	done := make(chan reading, 1)
	go func() {
		list, err := urllist.Read(ctx, source, content, func(ctx context.Context, sitemap urllist.URL) (io.ReadCloser, error) {
			if site.Host != "" {
				sitemap.Scheme, sitemap.Host = site.Scheme, site.Host
			}
			return bodyOf(proxy.get(ctx, sitemap, warm.Variants()[0]))
		})
		done <- reading{list, err}
	}()
	select {
	case result := <-done:
		return result.list, result.err
	case <-ctx.Done():
		return urllist.List{}, ctx.Err()
	}
}

func download(ctx context.Context, source urllist.URL, proxy *proxyClient) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, source.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header, request.Close = warm.Variants()[0], true
	client := http.Client{Timeout: proxy.client.Timeout, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		if next.URL.Host != source.Host || source.Scheme == "https" && next.URL.Scheme != "https" || len(earlier) > maxRedirects {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	if source.Host == proxy.base.Host {
		client.Transport = proxy.client.Transport // It trusts --tls-cert.
	}
	return bodyOf(client.Do(request))
}

// bodyOf returns the body of a 200, and an error for any other response.
func bodyOf(response *http.Response, err error) (io.ReadCloser, error) {
	if err != nil {
		return nil, withoutURL(err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	_ = response.Body.Close()
	if location := response.Header.Get("Location"); location != "" {
		return nil, fmt.Errorf("%s to %s, which is not followed", response.Status, location)
	}
	return nil, errors.New(response.Status)
}
