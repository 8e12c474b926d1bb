package request

import (
	"net/netip"
	"net/textproto"
	"slices"
	"strings"
)

// Client returns the client's address: the peer's, or the last one before the trusted proxies, as they report it.
// What a peer that is not trusted reports is disregarded. It is the zero Addr if a trusted report cannot be read.
func (v *View) Client() netip.Addr {
	client := PeerAddress(v.Remote)
	if !v.trusted {
		return client
	}
	sent := View{raw: v.arrival.Fields, copy: v.arrival.Copy, trusted: true} // a header rule may have changed the reports
	reported, _ := sent.reportedAddresses()
	for _, text := range slices.Backward(reported) {
		if !Within(client, v.trustedProxies) {
			break
		}
		client = parseAddress(text)
	}
	return client
}

// AsSent returns a field for choosing a route. Unlike EndToEnd it has the hop-by-hop fields, such as Upgrade.
// If the field is missing, it returns one that a CGI-style server would take for it, such as X_Preview for X-Preview.
func (v *View) AsSent(field string) []string {
	lines := v.raw.Values(field)
	if len(lines) == 0 && strings.Contains(field, "-") {
		for name := range v.names {
			if len(name) == len(field) && hasAlias(name) && strings.EqualFold(withHyphens.Replace(name), field) {
				lines = v.raw.Values(textproto.CanonicalMIMEHeaderKey(name))
				break
			}
		}
	}
	if len(lines) == 0 || v.Untrusted(field) {
		return nil
	}
	return lines
}
