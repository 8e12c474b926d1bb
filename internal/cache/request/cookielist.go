package request

import "iter"

// Cookie is one cookie of a request, and what the rules make of it.
type Cookie struct {
	// Pair is "name=value".
	Name, Pair string
	Class      CookieClass
}

// Cookies yields every cookie that the client sent, the ignored ones too.
func (v *View) Cookies() iter.Seq[Cookie] {
	return func(yield func(Cookie) bool) {
		for name, pair := range pairs(v.EndToEnd("Cookie")) {
			if !yield(Cookie{name, pair, classOf(name, &v.Rules.Cookies)}) {
				return
			}
		}
	}
}
