package policy

import (
	"net/http"
	"strings"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/store"
)

// ESI says which responses are templates with Edge Side Includes.
type ESI uint8

// The choices for Edge Side Includes.
const (
	ESIOff ESI = iota
	ESIAnnounced
	ESIAlways
)

// ESIField is a pseudo-field in the Vary of every entry of a route with ESI. The origin answers such a route
// differently, so a route without ESI, or a replica of a release without it, neither finds these entries nor supplies any.
const ESIField = ":esi"

var esiValues = [...][]string{ESIAnnounced: {"announced"}, ESIAlways: {"always"}}

// Value returns the value of ESIField.
func (e ESI) Value() []string { return esiValues[e] }

// Announce tells the origin, in a request's header, that it may answer with a template.
func (e ESI) Announce(header http.Header) {
	if e != ESIOff {
		fieldlist.Append(header, "Surrogate-Capability", `herdgate="ESI/1.0"`)
	}
}

// Covers reports whether a response with this header is a template.
func (e ESI) Covers(header http.Header) bool {
	return e != ESIOff && announcesESI(header["Surrogate-Control"]) || e == ESIAlways && isHTML(header.Get("Content-Type"))
}

// IsTemplate reports whether Covers held for a stored response.
func IsTemplate(r *store.Response) bool { return r.Flags&flagTemplate != 0 }

func announcesESI(lines []string) bool {
	for member := range fieldlist.Members(lines) {
		name, value, _ := strings.Cut(member, "=")
		if strings.EqualFold(fieldlist.Trim(name), "content") && strings.Contains(strings.ToUpper(value), "ESI/1.0") {
			return true
		}
	}
	return false
}

func isHTML(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = fieldlist.Trim(mediaType)
	return strings.EqualFold(mediaType, "text/html") || strings.EqualFold(mediaType, "application/xhtml+xml")
}
