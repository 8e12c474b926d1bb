package request

import (
	"net/netip"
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
	if chain = slices.Collect(fieldlist.Members(v.raw.Values("X-Forwarded-For"))); len(chain) > 0 {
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

// parseAddress reads an address with or without a port, or returns the zero Addr.
func parseAddress(text string) netip.Addr {
	if address, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return address.Unmap().WithZone("")
	}
	return PeerAddress(text)
}
