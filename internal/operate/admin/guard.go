package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// access says who may use a route.
type access uint8

const (
	// accessOperator routes show or change what is cached. They need the token
	// if there is one, else a direct request from this machine.
	accessOperator access = iota
	// accessPage routes are the status page's files, which hold no data. If
	// there is a token they are open, so that the page can ask for it.
	accessPage
	// accessAnyone routes serve probes and scrapers.
	accessAnyone
)

type guard struct {
	hasToken bool
	// Digests are compared, so that the time taken hides the token's length too.
	tokenDigest [sha256.Size]byte
	crossOrigin http.CrossOriginProtection
}

func newGuard(token string) *guard {
	return &guard{hasToken: token != "", tokenDigest: sha256.Sum256([]byte(token))}
}

// admit reports whether the request may go on, and answers it if not.
func (g *guard) admit(w http.ResponseWriter, r *http.Request, needed access) bool {
	if needed == accessAnyone {
		return true
	}
	if !g.hasToken {
		if objection := objectionToLocal(r); objection != "" {
			writeError(w, http.StatusForbidden, objection+"; set HERDGATE_ADMIN_TOKEN on the proxy and send it as a bearer token")
			return false
		}
	}
	if needed == accessPage {
		return true
	}
	if g.isCrossOrigin(r) {
		writeError(w, http.StatusForbidden, "a page from another origin may not use the admin API")
		return false
	}
	if g.hasToken {
		if objection := g.objectionToToken(r); objection != "" {
			w.Header().Set("WWW-Authenticate", `Bearer realm="herdgate"`)
			writeError(w, http.StatusUnauthorized, objection)
			return false
		}
	}
	return true
}

// isCrossOrigin judges reads as it does writes, which the standard check exempts.
func (g *guard) isCrossOrigin(r *http.Request) bool {
	asWrite := *r
	asWrite.Method = http.MethodPost
	return g.crossOrigin.Check(&asWrite) != nil
}

func (g *guard) objectionToToken(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "this route needs the admin token, as in Authorization: Bearer TOKEN"
	}
	digest := sha256.Sum256([]byte(strings.TrimSpace(token)))
	if subtle.ConstantTimeCompare(digest[:], g.tokenDigest[:]) != 1 {
		return "the admin token is wrong"
	}
	return ""
}

// objectionToLocal says why a request is not the local operator's own, if it is not.
func objectionToLocal(r *http.Request) string {
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !peer.Addr().IsLoopback() {
		return "without a token, only health and metrics answer beyond loopback"
	}
	// A web page whose name was pointed at 127.0.0.1 (DNS rebinding) is
	// same-origin to the browser. Only its Host gives it away.
	if !isLoopbackHost(r.Host) {
		return fmt.Sprintf("without a token, Host must be localhost or a loopback address, not %q", r.Host)
	}
	// A proxy on this machine makes any client look local.
	for field := range r.Header {
		if isProxyField(field) {
			return fmt.Sprintf("without a token, a request that came through a proxy (it has %s) is refused", field)
		}
	}
	return ""
}

// isProxyField reports whether proxies add this field. Its value, even an empty one, makes no difference.
func isProxyField(name string) bool {
	return strings.Contains(name, "Forwarded") || name == "Via" || name == "Cdn-Loop" ||
		strings.HasSuffix(name, "-Real-Ip") || strings.HasSuffix(name, "-Client-Ip") || strings.HasSuffix(name, "-Connecting-Ip")
}

func isLoopbackHost(hostAndPort string) bool {
	host := (&url.URL{Host: hostAndPort}).Hostname()
	if address, err := netip.ParseAddr(host); err == nil {
		return address.IsLoopback()
	}
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}
