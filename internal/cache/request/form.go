package request

import (
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// partitionByForm keeps a request for another form of a page, such as a fragment or JSON, apart from
// those for the page itself. Under a preset, the application is not relied on to name such fields in Vary.
func (v *View) partitionByForm() {
	if v.Rules.Preset == "" {
		return
	}
	var found []string
	for name := range v.names {
		if !isFragmentField(name) {
			continue
		}
		field := textproto.CanonicalMIMEHeaderKey(name)
		if lines := v.Values(field); len(lines) > 0 {
			found = append(found, field+"="+strconv.Quote(strings.Join(lines, ", ")))
		}
	}
	if accept := v.Values("Accept"); choosesForm("Accept", accept, v.Rules) {
		found = append(found, "Accept="+strconv.Quote(strings.Join(accept, ", ")))
	}
	if len(found) > 0 {
		slices.Sort(found)
		v.Partition("form", strings.Join(slices.Compact(found), "\n"))
	}
}

// choosesForm reports whether a field with these lines is one that partitionByForm keys on.
func choosesForm(field string, lines []string, rules *policy.Rules) bool {
	return rules.Preset != "" && isFragmentField(field) || field == "Accept" && rules.GuessesForPreset() && !isBrowserAccept(lines)
}

// isFragmentField knows the fields of htmx, Turbo, Unpoly, pjax, Inertia and jQuery, in any letter case.
func isFragmentField(name string) bool {
	for _, prefix := range [...]string{"Hx-", "Turbo-Frame", "X-Up-", "X-Pjax", "X-Inertia", "X-Requested-With"} {
		if len(name) >= len(prefix) && name[0]|0x20 == prefix[0]|0x20 && strings.EqualFold(withHyphens.Replace(name[:len(prefix)]), prefix) {
			return true
		}
	}
	return false
}

// isBrowserAccept reports whether Accept names only what browsers name when they load a page or its files.
func isBrowserAccept(lines []string) bool {
	first := true
	for member := range fieldlist.Members(lines) {
		name, _, _ := strings.Cut(member, ";")
		kind, _, _ := strings.Cut(name, "/")
		switch {
		case name == "text/html", name == "text/css", name == "application/ogg", strings.HasPrefix(name, "application/font-"):
		case kind == "*", kind == "image", kind == "video", kind == "audio", kind == "font":
		case !first && (name == "application/xhtml+xml" || name == "application/xml" || name == "application/signed-exchange"):
		default:
			return false
		}
		first = false
	}
	return true
}
