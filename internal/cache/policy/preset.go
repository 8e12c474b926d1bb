package policy

import (
	"net/http"
	"strings"

	"github.com/herdgate/herdgate/store"
)

// GuessesForPreset reports whether these rules give a lifetime to an application's pages that state none.
// Such an application was not written for a shared cache, so its Vary may be incomplete and its validators wrong.
func (r *Rules) GuessesForPreset() bool {
	return r.Preset != "" && (r.DefaultTTL > 0 || r.ForceTTL > 0)
}

// NeverValidated reports whether r is refreshed without conditions.
func NeverValidated(r *store.Response) bool { return r.Flags&flagNeverValidated != 0 }

// hasDoubtfulValidators is true of a page or a feed with a guessed lifetime. WordPress and Django date a feed by
// its newest item, so they answer 304 after an older one was withdrawn. Files keep their validators.
func hasDoubtfulValidators(rules *Rules, response *Response, from source) bool {
	return rules.Preset != "" && (from == sourceDefault || from == sourceForced) && !response.IsIndex() &&
		(mediaType(response.Header) == "text/html" || isData(response.Header))
}

// isData knows JSON and XML, which an application may send in place of a page if Accept does not prefer HTML.
func isData(header http.Header) bool {
	name := mediaType(header)
	return (strings.HasSuffix(name, "json") || strings.HasSuffix(name, "xml")) && name != "image/svg+xml"
}

func mediaType(header http.Header) string {
	name, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(name))
}
