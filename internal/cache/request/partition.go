package request

import (
	"strings"

	"github.com/herdgate/herdgate/internal/text/credential"
	"github.com/herdgate/herdgate/internal/text/wire"
)

// Partition gives the request a key of its own, which it shares only with requests that have an equal text, such as a token.
//
// The key gains "kind-DIGEST+" in front of its scheme. No request can have such a scheme, and purges do not compare
// schemes, so a purge of the URL ends every partition. Unlike variants, partitions are not limited in
// number, they never displace the URL's public entry, and a replica of an earlier release never finds them.
func (v *View) Partition(kind, text string) {
	v.Key = kind + "-" + credential.Digest(text) + "+" + v.Key
}

// PartitionIfWithheld keeps a request apart if a field that chose its route will not reach the origin under
// that name, because Connection names it or it is spelt with underscores. Otherwise one such request could
// store the origin's answer to a request without the field, for everyone who takes the route.
func (v *View) PartitionIfWithheld(fields []string) {
	for _, field := range fields {
		if len(v.EndToEnd(field)) == 0 && len(v.AsSent(field)) > 0 && !wire.IsHopByHop(field) {
			v.Partition("withheld", field+":"+strings.Join(v.nominated, ","))
		}
	}
}

// URLOf returns a key without its partition.
func URLOf(key string) string {
	colon := max(strings.IndexByte(key, ':'), 0)
	return key[strings.LastIndexByte(key[:colon], '+')+1:]
}
