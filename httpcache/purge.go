package httpcache

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/purgeform"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// purge answers a PURGE, BAN or PURGEKEYS as applications send them to Varnish.
func purge(x *exchange) step {
	x.report = report{result: ResultError, CacheStatus: cacheStatus{Reason: policy.ReasonPurgeRequest}}
	if !request.Within(x.view.Sender(x.routing.trustedProxies), x.route.purgeFrom) {
		x.refusePurge(http.StatusForbidden, "the sender is not in PURGE_FROM, or a proxy outside TRUSTED_PROXIES forwarded the request")
		return nil
	}
	purges, err := x.readPurges()
	if err != nil {
		x.refusePurge(http.StatusBadRequest, err.Error())
		return nil
	}
	receipt, err := x.handler.store.PurgeMany(x.in.Context(), purges)
	switch {
	case errors.Is(err, store.ErrRedisUnavailable):
		x.sendText(http.StatusServiceUnavailable, err.Error())
	case errors.Is(err, store.ErrUnconfirmed), x.in.Context().Err() != nil:
		x.sendText(http.StatusGatewayTimeout, fmt.Sprintf("%d of %d replicas confirmed the purge", receipt.Confirmed, receipt.Replicas))
	case err != nil:
		x.refusePurge(http.StatusBadRequest, err.Error())
	default:
		x.report.result = ResultBypass
		x.sendText(http.StatusOK, fmt.Sprintf("purged on %d of %d replicas", receipt.Confirmed, receipt.Replicas))
	}
	return nil
}

var purgeKinds = map[purgeform.Kind]store.PurgeKind{
	purgeform.URL: store.PurgeURL, purgeform.Prefix: store.PurgePrefix, purgeform.Tag: store.PurgeTag,
	purgeform.All: store.PurgeAll, purgeform.Pattern: store.PurgePattern, purgeform.TagPattern: store.PurgeTagPattern,
}

// sentTarget is the request's target with the host that its client gave, which chose the route. The view has the route's public host.
func (x *exchange) sentTarget() request.Target {
	var sent request.View
	target := request.Target{Scheme: x.view.Scheme, Host: x.in.Host, URI: x.view.URI}
	sent.Read(request.Arrival{Remote: x.view.Remote, Fields: request.Header(x.in.Header), Target: target}, x.routing.trustedProxies)
	host, _ := keying.Host(target.Scheme, sent.Host) // empty if it is invalid, which a public host allows
	target.Host = cmp.Or(host, x.view.Host)
	return target
}

// readPurges returns the purges of keys that the request asks for.
func (x *exchange) readPurges() (purges []store.Purge, err error) {
	sent := x.sentTarget()
	asked, err := purgeform.Read(x.view.Method, sent.Host, cmp.Or(x.in.RequestURI, sent.URI), x.in.Header)
	if err != nil {
		return nil, err
	}
	for _, p := range asked {
		next := store.Purge{Kind: purgeKinds[p.Kind], Value: p.Value, Host: p.HostPattern, Over: max(x.route.rules.PurgeOver, 0)}
		next.Soft = p.Soft && next.Over == 0
		if p.HostPattern == purgeform.HostPattern(sent.Host) {
			next.Host = purgeform.HostPattern(x.routing.keyHostsOf(sent)...)
		}
		if p.Kind != purgeform.URL && p.Kind != purgeform.Prefix {
			purges = append(purges, next)
			continue
		}
		target := request.Target{URI: escapeForRequestLine(p.Value)}
		if !p.EveryHost {
			target.Scheme, target.Host = sent.Scheme, sent.Host
		}
		if !strings.HasPrefix(target.URI, "/") {
			return nil, fmt.Errorf("the purge names %.200q, which is not a path", p.Value)
		}
		if prefix, starred := strings.CutSuffix(target.URI, "/*"); starred { // its sender almost surely means all under it
			next.Kind, target.URI = store.PurgePrefix, prefix+"/"
		}
		if next.Kind == store.PurgeURL && !slices.ContainsFunc(x.routing.routesOf(target), func(r *route) bool { return r.origin != nil }) {
			return nil, fmt.Errorf("no route matches %.200q, so nothing is stored for it", target.Host+target.URI)
		}
		purges = x.routing.appendPurge(purges, next, target)
	}
	if fields := purgeform.Disregarded(asked, x.in.Header); len(fields) > 0 {
		x.warnOfDisregarded(fields)
	}
	return purges, nil
}
