package httpcache

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/purgeform"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/store"
)

// purge answers a PURGE, BAN or PURGEKEYS as applications send them to Varnish.
func purge(x *exchange) step {
	x.report = report{result: ResultError, CacheStatus: cacheStatus{Reason: policy.ReasonPurgeRequest}}
	if !request.Within(x.view.Sender(x.routing.trustedProxies), x.route.purgeFrom) {
		x.sendText(http.StatusForbidden, "the sender is not in PURGE_FROM, or a proxy outside TRUSTED_PROXIES forwarded the request")
		return nil
	}
	purges, err := x.readPurges()
	if err != nil {
		x.sendText(http.StatusBadRequest, err.Error())
		return nil
	}
	switch receipt, err := x.handler.store.PurgeMany(x.in.Context(), purges); {
	case errors.Is(err, store.ErrRedisUnavailable):
		x.sendText(http.StatusServiceUnavailable, err.Error())
	case errors.Is(err, store.ErrUnconfirmed), x.in.Context().Err() != nil:
		x.sendText(http.StatusGatewayTimeout, fmt.Sprintf("%d of %d replicas confirmed the purge", receipt.Confirmed, receipt.Replicas))
	case err != nil:
		x.sendText(http.StatusBadRequest, err.Error())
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

func (x *exchange) readPurges() (purges []store.Purge, err error) {
	v := &x.view
	asked, err := purgeform.Read(v.Method, v.Host, cmp.Or(x.in.RequestURI, v.URI), x.in.Header)
	if err != nil {
		return nil, err
	}
	for _, p := range asked {
		next := store.Purge{Kind: purgeKinds[p.Kind], Value: p.Value, Host: p.HostPattern, Soft: p.Soft}
		if p.Kind != purgeform.URL && p.Kind != purgeform.Prefix {
			purges = append(purges, next)
			continue
		}
		target := request.Target{URI: escapeForRequestLine(p.Value)}
		if !p.EveryHost {
			target.Scheme, target.Host = v.Scheme, v.Host
		}
		if !strings.HasPrefix(target.URI, "/") {
			return nil, fmt.Errorf("the purge names %.200q, which is not a path", p.Value)
		}
		if r, _ := x.routing.keyOf(target); r.origin == nil && !p.EveryHost && p.Kind == purgeform.URL {
			return nil, fmt.Errorf("no route matches %.200q, so nothing is stored for it", target.Host+target.URI)
		}
		if prefix, starred := strings.CutSuffix(target.URI, "/*"); starred { // its sender almost surely means all under it
			next.Kind, target.URI = store.PurgePrefix, prefix+"/"
		}
		purges = x.routing.appendPurge(purges, next, target)
	}
	return purges, nil
}
