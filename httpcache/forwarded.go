package httpcache

import (
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/internal/fieldlist"
	"github.com/herdgate/herdgate/keying"
)

const name = "herdgate"

func (h *Handler) trusts(remote string) bool {
	if len(h.options.TrustedProxies) == 0 {
		return false
	}
	peer, err := netip.ParseAddrPort(remote)
	address := peer.Addr().Unmap().WithZone("")
	return err == nil && slices.ContainsFunc(h.options.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(address) })
}

// forwardedPlace returns the scheme and host that a trusted proxy reports. Of
// several values the last counts: it is the one that this proxy itself wrote.
func forwardedPlace(fields keying.Fields, scheme, host string) (string, string) {
	reported := ""
	for pair := range strings.SplitSeq(lastMember(fields.Values("Forwarded")), ";") {
		switch key, value, _ := strings.Cut(fieldlist.Trim(pair), "="); {
		case strings.EqualFold(key, "proto"):
			reported = strings.Trim(value, `"`)
		case strings.EqualFold(key, "host"):
			host = strings.Trim(value, `"`)
		}
	}
	if value := lastMember(fields.Values("X-Forwarded-Proto")); value != "" {
		reported = value
	}
	if value := lastMember(fields.Values("X-Forwarded-Host")); value != "" {
		host = value
	}
	switch {
	case strings.EqualFold(reported, "https"), strings.EqualFold(reported, "wss"):
		scheme = "https"
	case strings.EqualFold(reported, "http"), strings.EqualFold(reported, "ws"):
		scheme = "http"
	}
	return scheme, host
}

func lastMember(lines []string) (last string) {
	for last = range fieldlist.Members(lines) {
		continue
	}
	return last
}

// isForwarding also knows "X_Forwarded_Host", which CGI-style servers read as the same field.
func isForwarding(field string) bool {
	const prefix = "X-Forwarded-"
	return field == "Forwarded" || len(field) > len(prefix) && field[0] == 'X' &&
		strings.EqualFold(strings.ReplaceAll(field[:len(prefix)], "_", "-"), prefix)
}

// dropUnbelieved removes what a peer says about forwarding, unless it is trusted.
func (h *Handler) dropUnbelieved(header http.Header, remote string) {
	trusted := h.trusts(remote)
	for field := range header {
		if isForwarding(field) && (!trusted || strings.Contains(field, "_")) {
			delete(header, field)
		}
	}
}

// addForwarding tells the origin about the client. header has been through dropUnbelieved.
//
// It adds no Via, against RFC 9110 §7.6.3: by default nginx stops compressing for a request that has one.
func (h *Handler) addForwarding(header http.Header, p place, remote string) {
	if peer, err := netip.ParseAddrPort(remote); err == nil {
		appendToList(header, "X-Forwarded-For", peer.Addr().Unmap().WithZone("").String())
	}
	values := []string{p.host, p.scheme}
	header["X-Forwarded-Host"], header["X-Forwarded-Proto"] = values[:1:1], values[1:]
	appendToList(header, "Cdn-Loop", h.loopMark())
}

// loopMark is this proxy's member of CDN-Loop (RFC 8586). Replicas share one,
// since a request that loops through a balancer would wait on its own lease.
func (h *Handler) loopMark() string {
	id := h.store.FleetID()
	if id == 0 {
		id = h.id
	}
	return name + "; id=" + strconv.FormatUint(id, 36)
}

func (h *Handler) hasLooped(header http.Header) bool {
	lines := header["Cdn-Loop"]
	return len(lines) > 0 && slices.Contains(slices.Collect(fieldlist.Members(lines)), h.loopMark())
}

// unkeyedForwarding lists the X-Forwarded-* fields of a fetch that the key does not cover.
func unkeyedForwarding(header http.Header) (fields []string) {
	for field := range header {
		switch field {
		case "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto":
		default:
			if isForwarding(field) {
				fields = append(fields, field)
			}
		}
	}
	return fields
}
