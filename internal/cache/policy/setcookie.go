package policy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// changesKeyedCookie reports whether a response gives a cookie of COOKIE_KEY another value than the request
// had. Its page is then probably for the new value, and would be stored under the old one.
func changesKeyedCookie(rules *Rules, request Request, response *Response) bool {
	return slices.ContainsFunc(response.Header["Set-Cookie"], func(line string) bool {
		pair, attributes, _ := strings.Cut(line, ";")
		name, value, _ := strings.Cut(pair, "=")
		name, value = fieldlist.Trim(name), fieldlist.Trim(value)
		if !rules.Cookies.Key.Match(name) {
			return false
		}
		sent := "; " + request.KeyedCookies + "; "
		if deletesCookie(attributes, response) {
			return strings.Contains(sent, "; "+name+"=")
		}
		return !strings.Contains(sent, "; "+name+"="+value+"; ")
	})
}

// deletesCookie reads the attributes of a Set-Cookie (RFC 6265 §5.3).
func deletesCookie(attributes string, response *Response) bool {
	cookie, err := http.ParseSetCookie("name=;" + attributes)
	return err == nil && (cookie.MaxAge < 0 || cookie.MaxAge == 0 && !cookie.Expires.IsZero() && cookie.Expires.Before(response.Date))
}
