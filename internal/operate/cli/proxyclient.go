package cli

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/operate/urllist"
)

const (
	connectTimeout = 10 * time.Second
	defaultTimeout = time.Minute
)

// noProxyError means that the address is not a running herdgate, so that
// there is no point in trying another URL.
type noProxyError struct{ error }

// proxyClient sends every request to the proxy's address and follows no
// redirect. A URL's own scheme and host travel in headers.
type proxyClient struct {
	base *url.URL
	// address is base, or the socket that stands behind it, for messages.
	address string
	client  http.Client
	// body is that of every request.
	body requestBody
}

func (e *endpoints) newProxyClient(connections int, timeout time.Duration) (*proxyClient, error) {
	trust, err := trusting(e.certificate)
	if err != nil {
		return nil, usageError{fmt.Errorf("--tls-cert: %w", err)}
	}
	dialer := &net.Dialer{Timeout: connectTimeout}
	dial, address := dialer.DialContext, e.proxy.String()
	if e.proxySocket != "" {
		address = "unix:" + e.proxySocket
		dial = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dialer.DialContext(ctx, "unix", e.proxySocket)
		}
	}
	transport := &http.Transport{
		DialContext:         dial,
		TLSClientConfig:     trust,
		MaxIdleConnsPerHost: connections,
		DisableCompression:  true, // Accept-Encoding selects the variant, so it is the caller's to set.
	}
	return &proxyClient{base: e.proxy, address: address, client: http.Client{Transport: transport, CheckRedirect: stopAtRedirect, Timeout: timeout}}, nil
}

func readCertificates(path string) ([]byte, error) {
	const limit = 4 << 20 // the proxy's own
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	content, err := io.ReadAll(io.LimitReader(file, limit+1))
	if len(content) > limit {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", path, limit>>20)
	}
	return content, err
}

// trusting returns a configuration that accepts the certificate in a file under
// that certificate's own name, since a replica is seldom reached by its public one.
func trusting(path string) (*tls.Config, error) {
	if path == "" {
		return nil, nil
	}
	content, err := readCertificates(path)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	if !config.RootCAs.AppendCertsFromPEM(content) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	for block, rest := pem.Decode(content); block != nil && config.ServerName == ""; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil && len(certificate.DNSNames) > 0 {
			config.ServerName = strings.Replace(certificate.DNSNames[0], "*", "herdgate", 1)
		}
	}
	return config, nil
}

// forwardsScheme reports whether the proxy learns a URL's scheme only from X-Forwarded-Proto.
func (p *proxyClient) forwardsScheme(listed urllist.URL) bool {
	return listed.Scheme != "" && listed.Scheme != p.base.Scheme
}

func (p *proxyClient) schemeAdvice(listed urllist.URL) string {
	return fmt.Sprintf("the proxy is reached over %s, and keys a request as %s only if HERDGATE_TRUSTED_PROXIES holds the address that this command connects from",
		p.base.Scheme, listed.Scheme)
}

func (p *proxyClient) get(ctx context.Context, listed urllist.URL, header http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, cmp.Or(p.body.method, http.MethodGet), p.base.String()+listed.Target, bytes.NewReader(p.body.content))
	if err != nil {
		return nil, err
	}
	request.Host, request.Header = listed.Host, header.Clone()
	if p.forwardsScheme(listed) {
		request.Header.Set("X-Forwarded-Proto", listed.Scheme)
	}
	response, err := p.client.Do(request)
	network, _ := errors.AsType[*net.OpError](err)
	if network != nil && network.Op == "dial" || errors.Is(err, http.ErrSchemeMismatch) || errors.As(err, new(*tls.CertificateVerificationError)) {
		return nil, noProxyError{fmt.Errorf("cannot reach the proxy at %s: %w; is herdgate running? --proxy names another address", p.address, withoutURL(err))}
	}
	return response, withoutURL(err)
}

// store requests one variant. The error says why the cache does not hold it now.
func (p *proxyClient) store(ctx context.Context, listed urllist.URL, header http.Header) (status proxyStatus, err error) {
	response, err := p.get(ctx, listed, header)
	if err != nil {
		return status, err
	}
	defer func() { _ = response.Body.Close() }()
	status, found := cacheStatus(response.Header)
	if !found {
		// A balancer in front may answer one request itself, with an error.
		err = fmt.Errorf("%s answered %s without herdgate's Cache-Status", p.address, response.Status)
		if response.StatusCode < http.StatusBadRequest {
			err = noProxyError{fmt.Errorf("%w; --proxy takes the port on which herdgate serves clients", err)}
		}
		return status, err
	}
	if status.hit || status.stored {
		if _, err := io.Copy(io.Discard, response.Body); err != nil {
			return status, fmt.Errorf("the body broke off: %w", err)
		}
	}
	reason := ""
	if status.detail != "" && !status.hit {
		reason = " (" + status.detail + ")"
	}
	switch location := response.Header.Get("Location"); {
	case response.StatusCode >= http.StatusBadRequest:
		return status, errors.New(response.Status + reason)
	case status.detail == "stale-if-error":
		return status, errors.New("the origin failed, and a stale copy was served")
	case status.hit || status.stored:
		return status, nil
	case location != "":
		return status, fmt.Errorf("not cached%s: %s to %s", reason, response.Status, location)
	}
	return status, errors.New("not cached" + reason)
}
