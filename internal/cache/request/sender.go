package request

import (
	"net/netip"
	"net/textproto"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// Sender returns the address that the request first came from. That is the peer's, or the one that trusted proxies
// report. It is the zero Addr if a proxy that is not trusted has forwarded the request, or a report cannot be read.
func (v *View) Sender(trustedProxies []netip.Prefix) netip.Addr {
	sender := PeerAddress(v.Remote)
	reported, forwarded := v.reportedAddresses()
	if forwarded && (!v.trusted || len(reported) == 0) {
		return netip.Addr{}
	}
	for _, text := range slices.Backward(reported) {
		if !Within(sender, trustedProxies) {
			return netip.Addr{}
		}
		sender = parseAddress(text)
	}
	return sender
}

// reportedAddresses returns the chain of clients and proxies, from the first field that gives one.
// forwarded is true if any field, even an empty one, shows that a proxy has handled the request.
func (v *View) reportedAddresses() (chain []string, forwarded bool) {
	forwarded = v.hasName(func(field string) bool {
		alias, _ := aliasOf(field)
		return policy.IsAddressField(alias) || field == "Via" && !v.trusted
	})
	chain = slices.Collect(fieldlist.Members(v.raw.Values("X-Forwarded-For")))
	if len(chain) > 0 {
		return chain, forwarded
	}
	for element := range fieldlist.Members(v.raw.Values("Forwarded")) {
		for pair := range strings.SplitSeq(element, ";") {
			if name, value, _ := strings.Cut(fieldlist.Trim(pair), "="); strings.EqualFold(name, "for") {
				chain = append(chain, strings.Trim(value, `"`))
			}
		}
	}
	if len(chain) == 0 {
		chain = slices.Collect(fieldlist.Members(v.raw.Values("X-Real-Ip")))
	}
	return chain, forwarded
}

// forwardedFor returns the X-Forwarded-For of a fetch, before the peer's address is added.
// It names the client even if a trusted proxy reports it in another field.
func (v *View) forwardedFor() []string {
	if lines := v.EndToEnd("X-Forwarded-For"); len(lines) > 0 || !v.trusted {
		return lines
	}
	chain, forwarded := v.reportedAddresses()
	if len(chain) == 0 && forwarded {
		chain = v.otherAddresses()
	}
	return spellAddresses(chain)
}

// otherAddresses returns what the first of the fields such as True-Client-IP reports, in the order of their names.
func (v *View) otherAddresses() []string {
	for _, name := range slices.Sorted(v.names) {
		if field := textproto.CanonicalMIMEHeaderKey(name); policy.IsAddressField(field) {
			return slices.Collect(fieldlist.Members(v.EndToEnd(field)))
		}
	}
	return nil
}

// forwardedClient returns the "for" of a Forwarded field (RFC 7239 §5.2), for the last address in the lines of X-Forwarded-For.
func forwardedClient(lines []string) string {
	switch address := parseAddress(fieldlist.Last(lines)); {
	case address.Is4():
		return "for=" + address.String() + ";"
	case address.Is6():
		return `for="[` + address.String() + `]";`
	}
	return ""
}

// nearestAddresses reduces X-Forwarded-For to the addresses among its last members, which proxies wrote.
// A client can put anything before those.
func nearestAddresses(lines []string) []string {
	const most = 8
	members := slices.Collect(fieldlist.Members(lines))
	return spellAddresses(members[max(len(members)-most, 0):])
}

// spellAddresses returns a chain as the lines of X-Forwarded-For.
func spellAddresses(chain []string) []string {
	if len(chain) == 0 {
		return nil
	}
	for i, text := range chain {
		chain[i] = "unknown"
		if address := parseAddress(text); address.IsValid() {
			chain[i] = address.String()
		}
	}
	return []string{strings.Join(chain, ", ")}
}

// parseAddress reads an address with or without a port, or returns the zero Addr.
func parseAddress(text string) netip.Addr {
	if address, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return address.Unmap().WithZone("")
	}
	return PeerAddress(text)
}
