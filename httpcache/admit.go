package httpcache

import (
	"net/http"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/purgeform"
	"github.com/herdgate/herdgate/internal/cache/request"
)

// admit builds the request's view, finds its route, and sends aside what the cache cannot answer.
func admit(x *exchange) step {
	h, r := x.handler, x.in
	in := request.Arrival{
		Method: r.Method, Remote: r.RemoteAddr, Fields: request.Header(r.Header),
		Target: request.Target{Scheme: schemeOf(r.TLS != nil), Host: r.Host, URI: request.RawURI(r.URL)},
	}
	var obstacle policy.Reason
	x.routing = h.routing.Load()
	x.route, obstacle = x.routing.resolve(&x.view, in, request.Target.KeyUnder)
	x.cacheable = obstacle == ""

	switch {
	case obstacle == policy.ReasonURLTooLong, obstacle == policy.ReasonBadRequest:
		return x.then(refuse, obstacle)
	case len(x.route.purgeFrom) > 0 && purgeform.IsPurge(r.Method):
		return purge
	case x.route.responder != nil:
		return answerByRule
	case obstacle == policy.ReasonNoRoute:
		return x.then(refuse, obstacle)
	case h.hasLooped(&x.view):
		return x.then(refuse, policy.ReasonLoop)
	case mayBeQuery(&x.view) && !switchesProtocol(r.Header):
		return x.then(query, obstacle)
	case !isGetOrHead(r.Method):
		return x.then(pass, whyMethodIsPassed(&x.view))
	case r.ContentLength != 0:
		return x.then(pass, policy.ReasonRequestBody)
	case switchesProtocol(r.Header):
		return x.then(pass, policy.ReasonUpgrade)
	case obstacle != "":
		return x.then(pass, obstacle)
	}
	if !h.store.InStep(x.began) {
		h.store.CatchUp(r.Context())
	}
	return lookUp
}

func schemeOf(secure bool) string {
	if secure {
		return "https"
	}
	return "http"
}

// switchesProtocol ignores h2c, which some clients offer on every request and a server may decline.
func switchesProtocol(header http.Header) bool {
	upgrade := header["Upgrade"]
	return len(upgrade) > 0 && !httpguts.HeaderValuesContainsToken(upgrade, "h2c") &&
		httpguts.HeaderValuesContainsToken(header["Connection"], "upgrade")
}
