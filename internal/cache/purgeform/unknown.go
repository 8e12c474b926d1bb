package purgeform

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

var (
	// selectorName matches the names of fields that say what to purge. The ids are those of eZ Publish and its extensions, and Key is eZ Platform's.
	selectorName = regexp.MustCompile(`(?i)^key$|(^|-)(tags?|(soft)?purge|ban|xkey|keys|regexp?|pattern|invalidat[a-z]*|clear|pool|` +
		`(location|layout|block|content|cache)-ids?)(-|$)`)
	// harmlessName matches the fields that hold a credential or a trace, or that a proxy adds.
	harmlessName = regexp.MustCompile(`(?i)^(.*-(key|token|secret)|x-(forwarded|datadog|b3|amzn|envoy)-.*|x-real-ip|x-(request|correlation|trace)-id)$`)
	// urlFields are read by the forms that select by URL.
	urlFields = []string{"X-Purge-Method", "X-Ban-Regex", "X-Url", "X-Host"}
)

// unknownFields lists, in order, the fields that Read does not read and that may matter.
func unknownFields(header http.Header) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(header)), func(name string) bool {
		return harmlessName.MatchString(name) || slices.Contains(urlFields, name) || name == "X-Content-Type" ||
			slices.ContainsFunc(requestFields, func(field requestField) bool { return field.name == name })
	})
}

// checkUnknownFields refuses a form of another sender. To read only its target
// would purge the home page, or for BAN everything, and report success.
func checkUnknownFields(header http.Header) error {
	for _, name := range unknownFields(header) {
		if selectorName.MatchString(name) {
			return fmt.Errorf("the field %.100s is not understood, so nothing was purged", name)
		}
	}
	for _, name := range urlFields {
		if len(header[name]) > 1 {
			return fmt.Errorf("%s is given more than once", name)
		}
	}
	return nil
}

// Disregarded returns the fields with which the sender may have meant other purges than those that Read returned. That is a field
// which looks like a selector, or any X- field on a purge of everything or of "/", the target of most forms that select by a field.
func Disregarded(purges []Purge, header http.Header) []string {
	namesNothing := slices.ContainsFunc(purges, func(p Purge) bool { return p.Kind == All || p.Kind != Tag && p.Value == "/" })
	return slices.DeleteFunc(unknownFields(header), func(name string) bool {
		return !selectorName.MatchString(name) && (!namesNothing || !strings.HasPrefix(name, "X-"))
	})
}
