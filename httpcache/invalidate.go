package httpcache

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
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
		if _, err = regexp.Compile(purge.Value); err != nil {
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

// appendPurge adds the purges of a URL or prefix, under the rules of its route.
// A target without a scheme is on every host, so each route that it could have counts.
func (t *routing) appendPurge(purges []store.Purge, purge store.Purge, target request.Target) []store.Purge {
	own, _ := t.table.Match(target.Host, target.URI)
	routes := []*route{own}
	if target.Scheme == "" {
		routes = t.table.OnAnyHost(target.URI)
	}
	for _, r := range routes {
		if purge.Value = target.URI; purge.Kind != store.PurgePrefix {
			purge.Value = r.rules.Query.Apply(target.URI)
		}
		if target.Scheme != "" {
			purge.Value = string(keying.AppendKey(nil, target.Scheme, r.publicTarget(target).Host, purge.Value))
		}
		if purge.Kind == store.PurgePrefix {
			return append(purges, purge)
		}
		purges = r.appendURLPurge(purges, purge)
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
		if copies := (store.Purge{Kind: store.PurgePrefix, Value: purge.Value + separator + parameter, Soft: purge.Soft}); !slices.Contains(purges, copies) {
			purges = append(purges, copies)
		}
	}
	return purges
}
