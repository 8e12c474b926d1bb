// Package mask hides the credentials in a URL, for logs and traces.
package mask

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const masked = "REDACTED"

var (
	// secretParts mark a name wherever they stand in it.
	secretParts = strings.Fields(`token secret passw passphrase passcode pwd credential signature session sessid
		jwt hmac bearer assertion saml authoriz authent csrf xsrf cookie verifier`)
	// secretEndings mark a word that ends with them, as "apikey" does and "keyword" does not.
	secretEndings = strings.Fields("key keys keyid auth nonce otp authcode accesscode resetcode")
	// secretWords must be whole words, or "design" and "postcode" would match. GraphQL's variables may hold anything.
	secretWords = strings.Fields("sig sign pass pw code pin sid ticket hash magic invite invitation variables")
	// linkWords mark the path of a one-time link, as in Django's /reset/MQ/TOKEN/.
	linkWords = regexp.MustCompile(`(?i)(?:^|[/_-])(?:reset|verify|verification|confirm|confirmation|activate|activation|invite|invitation|` +
		`magic|token|login|signin|unsubscribe)s?(?:[_-][a-z_-]*)?/`)
	// randomRun matches what may be such a link's secret: a long word, or a UUID.
	randomRun = regexp.MustCompile(`[0-9A-Za-z]{16}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}`)

	// innerName finds the parameters of a URL that is itself a parameter's value.
	innerName = regexp.MustCompile(`[?&;#]([^?&;#=]+)=`)
	// secretValue matches a JSON Web Token, or a URL with a user and password.
	secretValue = regexp.MustCompile(`eyJ[\w-]{8,}\.|://[^/?#]*@`)
	userInfo    = regexp.MustCompile(`^([A-Za-z]+://)[^/?#]*@`)
	// pathParameter matches the likes of ;jsessionid=1234.
	pathParameter = regexp.MustCompile(`;[^/;=]+=[^/;]*`)
)

// Credentials returns a URL or path fit for a log: without a user and
// password, the secret of a one-time link, or the values of parameters that look
// like tokens, keys, passwords or signatures. It errs toward masking.
func Credentials(rawURL string) string {
	path, query, hasQuery := strings.Cut(rawURL, "?")
	if strings.Contains(path, "@") {
		path = userInfo.ReplaceAllString(path, "${1}"+masked+"@")
	}
	if strings.Contains(path, ";") {
		path = pathParameter.ReplaceAllStringFunc(path, maskParameter)
	}
	path = maskSegments(path)
	if !hasQuery {
		return path
	}
	parameters := strings.Split(query, "&")
	for index, parameter := range parameters {
		parameters[index] = maskParameter(parameter)
	}
	return path + "?" + strings.Join(parameters, "&")
}

// SafePrefix returns the part of a URL before the first secret that Credentials would mask, or all of it if there is none.
func SafePrefix(rawURL string) string {
	safe := Credentials(rawURL)
	if safe == rawURL {
		return rawURL
	}
	prefix, _, _ := strings.Cut(safe, masked)
	return prefix
}

// maskSegments hides a JSON Web Token anywhere in a path, and what looks random in the path of a one-time link.
func maskSegments(path string) string {
	const shortestSecret = 16
	var kept strings.Builder
	copied, start := 0, 0
	for segment := range strings.SplitSeq(path, "/") {
		if len(segment) >= shortestSecret && isSecretSegment(path[max(start-maxLinkPrefix, 0):start], segment) {
			kept.WriteString(path[copied:start] + masked)
			copied = start + len(segment)
		}
		start += len(segment) + len("/")
	}
	return kept.String() + path[copied:]
}

// maxLinkPrefix is how far before a secret one of linkWords may stand.
const maxLinkPrefix = 96

func isSecretSegment(before, segment string) bool {
	return strings.Contains(segment, "eyJ") && secretValue.MatchString(segment) ||
		strings.ContainsAny(segment, "0123456789") && randomRun.MatchString(segment) && linkWords.MatchString(before)
}

func maskParameter(parameter string) string {
	name, value, hasValue := strings.Cut(parameter, "=")
	switch {
	case !hasValue && holdsSecret(name):
		return masked
	case value != "" && (isSecretName(unescape(name)) || holdsSecret(value)):
		return name + "=" + masked
	default:
		return parameter
	}
}

func isSecretName(name string) bool {
	lower := strings.ToLower(name)
	if slices.ContainsFunc(secretParts, func(part string) bool { return strings.Contains(lower, part) }) {
		return true
	}
	// A word ends at anything but a letter, and where camelCase turns.
	start, previous := 0, rune(0)
	for index, character := range name {
		isLetter := unicode.IsLetter(character)
		if !isLetter || unicode.IsUpper(character) && unicode.IsLower(previous) {
			if isSecretWord(name[start:index]) {
				return true
			}
			start = index
		}
		if isLetter && !unicode.IsLetter(previous) {
			start = index
		}
		previous = character
	}
	return isSecretWord(name[start:])
}

func isSecretWord(word string) bool {
	word = strings.ToLower(word)
	return slices.Contains(secretWords, word) ||
		slices.ContainsFunc(secretEndings, func(ending string) bool { return strings.HasSuffix(word, ending) })
}

// holdsSecret looks inside a value, such as the return address of a login.
func holdsSecret(value string) bool {
	if !strings.ContainsAny(value, "%=@.") {
		return false // as most values do not, and the patterns are slow
	}
	value = unescape(unescape(value)) // a URL within a URL within a URL is escaped twice
	for _, match := range innerName.FindAllStringSubmatch(value, -1) {
		if isSecretName(match[1]) {
			return true
		}
	}
	return secretValue.MatchString(value)
}

var percentEscape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)

// unescape decodes each valid escape, so that one stray % hides nothing.
func unescape(text string) string {
	if decoded, err := url.PathUnescape(text); err == nil {
		return decoded
	}
	return percentEscape.ReplaceAllStringFunc(text, unescape)
}
