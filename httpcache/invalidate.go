package httpcache

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// CheckPurge returns an ErrInvalid if purge names no valid tag, URL, prefix or pattern. It needs no Handler.
func CheckPurge(purge store.Purge) (err error) {
	switch purge.Kind {
	case store.PurgeAll:
	case store.PurgeTag:
		if tag := strings.TrimSpace(purge.Value); tag == "" || len(tag) > request.MaxTargetLength || strings.ContainsAny(tag, "\r\n") {
			err = fmt.Errorf("%w tag %.200q: it must be one line, and not empty", ErrInvalid, tag)
		}
	case store.PurgePattern, store.PurgeTagPattern:
		_, err = regexp.Compile(purge.Value)
		if err != nil {
			err = fmt.Errorf("%w pattern: %w", ErrInvalid, err)
		}
	default:
		_, err = readTarget(purge.Value)
	}
	return err
}

// Purge purges the fleet: see store.Store.Purge. A URL or prefix is a full URL, or a path for every host.
func (h *Handler) Purge(ctx context.Context, purge store.Purge) (store.Receipt, error) {
	purges, err := h.routing.Load().expand(purge)
	if err != nil {
		return store.Receipt{}, err
	}
	return h.store.PurgeMany(ctx, purges)
}

// Holds reports whether this replica's memory may have an entry that purge selects: see store.Store.Holds.
func (h *Handler) Holds(purge store.Purge) bool {
	purges, err := h.routing.Load().expand(purge)
	return err == nil && slices.ContainsFunc(purges, h.store.Holds)
}

// HoldsWithoutStaleWindow is Holds for the entries that clients would wait for after a soft purge. It is false if the search runs out of time.
func (h *Handler) HoldsWithoutStaleWindow(purge store.Purge) bool {
	routing := h.routing.Load()
	lacksWindow := func(e *store.Entry) bool {
		r, _ := routing.keyOf(request.TargetOf(e.Key))
		return e.Status != http.StatusPartialContent && h.store.Now() < e.Expires && policy.FreshnessOf(&r.rules, &e.Response, e.Expires).WhileRevalidate <= 0
	}
	purges, err := routing.expand(purge)
	return err == nil && slices.ContainsFunc(purges, func(p store.Purge) bool {
		found, _ := h.store.Search(p, lacksWindow)
		return found
	})
}

// expand turns a purge as an operator gives it into purges of keys.
func (t *routing) expand(purge store.Purge) ([]store.Purge, error) {
	if err := CheckPurge(purge); err != nil {
		return nil, err
	}
	switch purge.Kind {
	case store.PurgeAll, store.PurgePattern, store.PurgeTagPattern:
	case store.PurgeTag:
		purge.Value = strings.TrimSpace(purge.Value)
	default:
		target, err := readTarget(purge.Value)
		return t.appendPurge(nil, purge, target), err
	}
	return []store.Purge{purge}, nil
}

// routesOf returns every route that a request for target can get. A target without a scheme is on every host.
func (t *routing) routesOf(target request.Target) []*route {
	if target.Scheme == "" {
		return t.table.OnAnyHost(target.URI)
	}
	return t.table.Possible(target.Host, target.URI)
}

// keyHostsOf returns the hosts in the keys of the URLs that clients ask for at target's host.
func (t *routing) keyHostsOf(target request.Target) (hosts []string) {
	for _, r := range t.table.Under(target.Host, "/") {
		host := r.publicTarget(target).Host
		hosts = append(hosts, host, purgelog.WithoutFinalDot(host))
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

// appendPurge adds the purges of a URL or prefix, under the public host and the query rules of each route that it may have.
func (t *routing) appendPurge(purges []store.Purge, purge store.Purge, target request.Target) []store.Purge {
	if purge.Kind != store.PurgePrefix {
		for _, r := range t.routesOf(target) {
			purge.Value = r.rules.Query.Apply(target.URI)
			if target.Scheme != "" {
				purge.Value = r.publicTarget(target).KeyUnder(r.rules.Query)
			}
			purges = r.appendURLPurge(purges, purge)
		}
		return purges
	}
	if target.Scheme == "" {
		purge.Value = target.URI
		return append(purges, purge)
	}
	for _, r := range t.table.Under(target.Host, target.URI) {
		purge.Value = r.publicTarget(target).KeyUnder(keying.Query{})
		if !slices.Contains(purges, purge) {
			purges = append(purges, purge)
		}
	}
	return purges
}

// appendURLPurge adds the purge of a key, unless it is there already, and of the copies that PurgeParameters names.
func (r *route) appendURLPurge(purges []store.Purge, purge store.Purge) []store.Purge {
	if !slices.Contains(purges, purge) {
		purges = append(purges, purge)
	}
	separator := "?"
	if strings.Contains(purge.Value, "?") {
		separator = "&"
	}
	for _, parameter := range r.purgeParameters {
		copies := purge
		copies.Kind, copies.Value = store.PurgePrefix, purge.Value+separator+parameter
		if !slices.Contains(purges, copies) {
			purges = append(purges, copies)
		}
	}
	return purges
}
