package httpcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

var (
	// ErrInvalid marks an error in what the caller gave.
	ErrInvalid = errors.New("invalid")
	// ErrTooLarge means that a body is over MaxObjectSize.
	ErrTooLarge = errors.New("the body is larger than the largest object that may be stored")
)

func isPath(rawURL string) bool { return strings.HasPrefix(strings.TrimSpace(rawURL), "/") }

// readPlace reads a URL or path as an operator types it. For a path, scheme and host are empty.
func readPlace(text, publicHost string) (p place, err error) {
	invalid := func(why string) (place, error) {
		return p, fmt.Errorf("%w URL %.200q: %s", ErrInvalid, text, why)
	}
	p.target, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	if !strings.HasPrefix(p.target, "/") {
		scheme, rest, _ := strings.Cut(p.target, "://")
		if p.scheme = strings.ToLower(scheme); p.scheme != "http" && p.scheme != "https" {
			return invalid("it must start with /, http:// or https://")
		}
		end := strings.IndexAny(rest+"/", "/?")
		var valid bool
		if p.host, valid = keying.Host(p.scheme, cmp.Or(publicHost, rest[:end])); !valid || end == 0 {
			return invalid("its host is not valid")
		}
		p.target = "/" + strings.TrimPrefix(rest[end:], "/")
	}
	if p.target = escapeLikeBrowser(p.target); len(p.target) > maxTargetLength {
		return invalid("it is too long")
	}
	return p, nil
}

// escapeLikeBrowser encodes the bytes that cannot stand in a request line.
func escapeLikeBrowser(target string) string {
	var escaped strings.Builder
	for i := range len(target) {
		if c := target[i]; c <= ' ' || c >= unicode.MaxASCII {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return escaped.String()
}

// keysFor returns the keys that a URL may mean: its own, or for a path one at
// each of sites and then at SiteURL.
func (h *Handler) keysFor(rawURL string, sites []place) ([]string, error) {
	p, err := readPlace(rawURL, h.options.PublicHost)
	if err != nil {
		return nil, err
	}
	if _, err := url.ParseRequestURI(p.target); err != nil || h.basePath != "" && climbsOut(p.target) {
		return nil, fmt.Errorf("%w URL %.200q: its path is not valid; a percent sign is written %%25", ErrInvalid, rawURL)
	}
	if p.scheme != "" {
		return []string{h.keyOf(p)}, nil
	}
	home := place{scheme: h.options.SiteURL.Scheme}
	home.host, _ = keying.Host(home.scheme, cmp.Or(h.options.PublicHost, h.options.SiteURL.Host))
	var keys []string
	for _, site := range append(sites, home) {
		site.target = p.target
		keys = append(keys, h.keyOf(site))
	}
	return keys, nil
}

// CheckPurge returns an ErrInvalid if purge names no valid tag, URL or prefix. It needs no Handler.
func CheckPurge(purge store.Purge) (err error) {
	switch purge.Kind {
	case store.PurgeAll:
	case store.PurgeTag:
		if tag := strings.TrimSpace(purge.Value); tag == "" || len(tag) > maxTargetLength || strings.ContainsAny(tag, "\r\n") {
			err = fmt.Errorf("%w tag %.200q: it must be one line, and not empty", ErrInvalid, tag)
		}
	default:
		_, err = readPlace(purge.Value, "")
	}
	return err
}

// Purge purges the fleet: see store.Store.Purge. A URL or prefix is a full URL, or a path for every host.
func (h *Handler) Purge(ctx context.Context, purge store.Purge) (store.Receipt, error) {
	if err := CheckPurge(purge); err != nil {
		return store.Receipt{}, err
	}
	switch purge.Kind {
	case store.PurgeAll:
	case store.PurgeTag:
		purge.Value = strings.TrimSpace(purge.Value)
	default:
		p, err := readPlace(purge.Value, h.options.PublicHost)
		if err != nil {
			return store.Receipt{}, err
		}
		if purge.Kind != store.PurgePrefix {
			p.target = h.options.Query.Apply(p.target)
		}
		if purge.Value = p.target; p.scheme != "" {
			purge.Value = string(keying.AppendKey(nil, p.scheme, p.host, p.target))
		}
	}
	return h.store.Purge(ctx, purge)
}

// putFields are the fields that Put takes from its caller's header.
var putFields = [...]string{
	"Content-Type", "Content-Language", "Content-Disposition", "Cache-Control", "Cdn-Cache-Control",
	"Expires", "Etag", "Last-Modified", "Surrogate-Key", "Cache-Tag",
}

// Put stores body as the 200 response for rawURL on every replica, in place of
// all its variants. It takes the content and caching fields from header.
func (h *Handler) Put(ctx context.Context, rawURL string, header http.Header, body io.Reader) (store.Receipt, error) {
	keys, err := h.keysFor(rawURL, h.sites.busiest())
	if err != nil {
		return store.Receipt{}, err
	}
	if coding := header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return store.Receipt{}, fmt.Errorf("%w Content-Encoding %.50q: every client gets this body, so send it uncompressed", ErrInvalid, coding)
	}
	data, err := io.ReadAll(io.LimitReader(body, h.options.MaxObjectSize+1))
	switch {
	case err != nil:
		return store.Receipt{}, fmt.Errorf("%w body: %w", ErrInvalid, err)
	case int64(len(data)) > h.options.MaxObjectSize:
		return store.Receipt{}, fmt.Errorf("%w, %d bytes", ErrTooLarge, h.options.MaxObjectSize)
	}
	now := h.store.Now()
	a := &answer{key: keys[0], status: http.StatusOK, header: http.Header{}, length: int64(len(data)), asked: now, arrived: now, wall: h.store.WallClock()}
	for _, field := range putFields {
		if lines := header[field]; len(lines) > 0 {
			a.header[field] = lines
		}
	}
	a.tags = h.receive(a.header, placeOf(a.key), a.wall)
	terms, refusal := h.mayShare(a)
	if refusal == "" && terms.lifetime <= 0 {
		refusal = reasonNoFreshness
	}
	if refusal != "" {
		return store.Receipt{}, fmt.Errorf("%w Cache-Control: it is missing or does not let the body be stored (%s); send, say, Cache-Control: max-age=60", ErrInvalid, refusal)
	}
	response, _ := h.stored(a, terms)
	setBody(&response, data)
	h.coordinator.Schedule(&response, nil, 0)
	// A path means every host. Only one gets the new body, but none may keep the old.
	purged := a.key
	if isPath(rawURL) {
		purged = placeOf(a.key).target
	}
	return h.store.Replace(ctx, response, purged)
}
