package config

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"github.com/dustin/go-humanize"
)

// kind is the YAML type that a form's values are written as.
type kind uint8

const (
	kindText kind = iota
	kindTextOrNumber
	kindSwitch
	kindList
)

// form is a syntax for values.
type form struct {
	placeholder string // stands for the value in --help; empty for a switch
	kind        kind
	allowed     string // completes "want ..."
	// canonical maps each accepted spelling to the one that package env parses.
	canonical func(value string) (string, bool)
	// repair undoes the common mistakes in a value, to suggest what was meant. It may be nil.
	repair func(value string) string
	words  []string // all the values, if they are few
	whole  bool     // a list that replaces a preset's instead of adding to it
	secret bool     // the value never appears in a message
}

var forms = map[string]form{
	"origin": {placeholder: "URL", canonical: origin, repair: repairOrigin,
		allowed: "one address: http(s)://host[:port][/base], host:port or unix:/path, without credentials, query or fragment"},
	"listen": {placeholder: "ADDRESS", kind: kindTextOrNumber, canonical: clientListen, repair: repairListen,
		allowed: "host:port, :port, a port or unix:/path"},
	"admin-listen": {placeholder: "ADDRESS", kind: kindTextOrNumber, canonical: adminListen, repair: repairListen,
		allowed: "host:port, :port, a port or off"},
	"token": {placeholder: "TOKEN", kind: kindTextOrNumber, canonical: matching(`^[ -~]+$`), secret: true,
		allowed: "printable ASCII characters"},
	"redis": {placeholder: "URL", canonical: redisURL, secret: true,
		allowed: "a URL that starts with redis:// or rediss://"},
	"namespace": {placeholder: "NAME", kind: kindTextOrNumber, canonical: matching(`^[\w.:-]{1,128}$`),
		allowed: "up to 128 letters, digits, dots, colons, dashes and underscores"},
	"host": {placeholder: "HOST", canonical: host, repair: authorityOf,
		allowed: "a host or host:port in ASCII, without scheme or path"},
	"path": {placeholder: "PATH", canonical: requestPath, repair: repairPath,
		allowed: "a path such as /healthz"},
	"switch": {kind: kindSwitch, canonical: onOrOff,
		allowed: "true or false"},
	"networks": {placeholder: "CIDRS", kind: kindList, canonical: networks, repair: repairNetworks,
		allowed: "addresses or CIDRs separated by commas, such as 10.0.0.0/8,::1"},
	"size": {placeholder: "SIZE", kind: kindTextOrNumber, canonical: size,
		allowed: "a size such as 16MiB, 16MB or 16m"},
	"number": {placeholder: "NUMBER", kind: kindTextOrNumber, canonical: matching(`^` + decimal + `$`),
		allowed: "a number such as 0.5, not negative"},
	"count": {placeholder: "COUNT", kind: kindTextOrNumber, canonical: matching(`^\d+$`),
		allowed: "a whole number, not negative"},
	"duration": {placeholder: "DURATION", kind: kindTextOrNumber, canonical: duration,
		allowed: "a duration such as 500ms, 90s, 5m, 2h or 7d, or seconds, not negative or over 3650d"},
	"names": {placeholder: "NAMES", kind: kindList, canonical: listOf(isNameGlob), repair: repairNames,
		allowed: "parameter names separated by commas, with * as the only wildcard, such as utm_*,gclid"},
	"exact-names": {placeholder: "NAMES", kind: kindList, canonical: listOf(isExactName), repair: repairNames,
		allowed: "parameter names separated by commas, without wildcards, such as _rsc"},
	"cookies": {placeholder: "NAMES", kind: kindList, canonical: listOf(isCookieGlob), repair: repairNames,
		allowed: "cookie names separated by commas, with * as the only wildcard, such as tracking,_pk_*"},
	"fields": {placeholder: "NAMES", kind: kindList, canonical: listOf(isFieldName), repair: repairFields,
		allowed: "header names separated by commas, without wildcards, such as X-Country,X-Device"},
	"codings": {placeholder: "CODINGS", kind: kindList, whole: true, canonical: codings, repair: repairCodings,
		allowed: "on, a list from br, zstd and gzip, or off"},
	"file": {placeholder: "FILE", canonical: matching(`^[^\x00\n]+$`),
		allowed: "the path of a file"},
	"directory": {placeholder: "DIR", canonical: matching(`^[^\x00\n]+$`),
		allowed: "the path of a directory"},
}

// likelyMeaning returns a valid value that the invalid one was probably meant to be.
func (f form) likelyMeaning(value string) (meant string, found bool) {
	if f.repair == nil || secretPattern.MatchString(value) {
		return "", false
	}
	meant = f.repair(value)
	_, valid := f.canonical(meant)
	return meant, valid && meant != ""
}

const decimal = `(?:\d+\.?\d*|\.\d+)`

func matching(pattern string) func(string) (string, bool) {
	compiled := regexp.MustCompile(pattern)
	return func(value string) (string, bool) { return value, compiled.MatchString(value) }
}

var otherSpellings = map[string]string{"warning": "warn", "honour": "honor"}

func withOtherSpellings(words []string) []string {
	for _, other := range slices.Sorted(maps.Keys(otherSpellings)) {
		if slices.Contains(words, otherSpellings[other]) {
			words = append(slices.Clip(words), other)
		}
	}
	return words
}

func oneOf(words []string) form {
	last := len(words) - 1
	return form{
		placeholder: strings.Join(words, "|"),
		words:       words,
		repair: func(value string) string {
			if word := nearest(strings.ToLower(value), words); levenshtein.ComputeDistance(strings.ToLower(value), word) <= 2 {
				return word
			}
			return ""
		},
		allowed: strings.Join(words[:last], ", ") + " or " + words[last],
		canonical: func(value string) (string, bool) {
			word := strings.ToLower(value)
			if usual, found := otherSpellings[word]; found {
				word = usual
			}
			return word, slices.Contains(words, word)
		},
	}
}

// switchWords alternate between true and false.
var switchWords = []string{"true", "false", "yes", "no", "on", "off", "1", "0"}

func onOrOff(value string) (string, bool) {
	at := slices.Index(switchWords, strings.ToLower(value))
	return strconv.FormatBool(at%2 == 0), at >= 0
}

// sizePattern has no comma, which humanize would drop, reading 1,5GB as 15GB.
var sizePattern = regexp.MustCompile(`^` + decimal + ` ?(?:([kmgt])|[kmgt]i|[kmgt]?b|[kmgt]ib)?$`)

func size(value string) (string, bool) {
	value = strings.ToLower(value)
	parts := sizePattern.FindStringSubmatch(value)
	if parts == nil {
		return "", false
	}
	if parts[1] != "" { // 256m is binary, as in nginx and Varnish.
		value += "ib"
	}
	bytes, err := humanize.ParseBytes(value)
	return strconv.FormatUint(bytes, 10), err == nil && bytes <= math.MaxInt64
}

// longestDuration leaves room to add several durations to a time without overflow.
const longestDuration = 3650 * 24 * time.Hour

var secondsOrDays = regexp.MustCompile(`^(` + decimal + `)(d?)$`)

func duration(value string) (string, bool) {
	value = strings.ToLower(value)
	scale := time.Duration(1)
	if parts := secondsOrDays.FindStringSubmatch(value); parts != nil {
		value = parts[1] + "s"
		if parts[2] == "d" {
			scale = 24 * 60 * 60
		}
	}
	parsed, err := time.ParseDuration(value)
	return strconv.FormatInt(int64(parsed*scale), 10) + "ns", err == nil && parsed >= 0 && parsed <= longestDuration/scale
}
