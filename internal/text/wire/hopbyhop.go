package wire

import (
	"net/http"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// IsHopByHop knows the fields that belong to one connection (RFC 9110 §7.6.1, RFC 9111 §3.1).
func IsHopByHop(field string) bool {
	switch field {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization":
		return true
	}
	return false
}

// RemoveHopByHop removes those fields, and the ones that Connection names.
func RemoveHopByHop(header http.Header) {
	for field := range fieldlist.Members(header["Connection"]) {
		header.Del(field)
	}
	for field := range header {
		if IsHopByHop(field) {
			delete(header, field)
		}
	}
}
