package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"github.com/caarlos0/env/v11"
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
	// parse is what package env calls to convert a value. Its result has the type of the setting's field.
	parse env.ParserFunc
	// repair undoes the common mistakes in a value, to suggest what was meant. It may be nil.
	repair func(value string) string
	words  []string // all the values, if they are few
	whole  bool     // a list that replaces a preset's instead of adding to it
	secret bool     // the value never appears in a message
}

var forms = map[string]form{
	"origin": {placeholder: "URL", parse: parser(originURL), repair: repairOrigin,
		allowed: "one address: http(s)://host[:port][/base], host:port or unix:/path, without credentials, query or fragment"},
	"listen": {placeholder: "ADDRESS", kind: kindTextOrNumber, parse: parser(clientListen), repair: repairListen,
		allowed: "host:port, :port, a port or unix:/path"},
	"admin-listen": {placeholder: "ADDRESS", kind: kindTextOrNumber, parse: parser(adminListen), repair: repairListen,
		allowed: "host:port, :port, a port or off"},
	"token": {placeholder: "TOKEN", kind: kindTextOrNumber, parse: parser(matching(`^[ -~]+$`)), secret: true,
		allowed: "printable ASCII characters"},
	"redis": {placeholder: "URL", parse: parser(redisURL), secret: true,
		allowed: "a URL that starts with redis:// or rediss://"},
	"namespace": {placeholder: "NAME", kind: kindTextOrNumber, parse: parser(matching(`^[\w.:-]{1,128}$`)),
		allowed: "up to 128 letters, digits, dots, colons, dashes and underscores"},
	"host": {placeholder: "HOST", parse: parser(host), repair: authorityOf,
		allowed: "a host or host:port in ASCII, without scheme or path"},
	"path": {placeholder: "PATH", parse: parser(requestPath), repair: repairPath,
		allowed: "a path such as /healthz"},
	"switch": {kind: kindSwitch, parse: parser(onOrOff),
		allowed: "true or false"},
	"networks": {placeholder: "CIDRS", kind: kindList, parse: parser(networks), repair: repairNetworks,
		allowed: "addresses or CIDRs separated by commas, such as 10.0.0.0/8,::1"},
	"size": {placeholder: "SIZE", kind: kindTextOrNumber, parse: parser(size),
		allowed: "a size such as 16MiB, 16MB or 16m"},
	"number": {placeholder: "NUMBER", kind: kindTextOrNumber, parse: parser(number),
		allowed: "a number such as 0.5, not negative"},
	"count": {placeholder: "COUNT", kind: kindTextOrNumber, parse: parser(count),
		allowed: "a whole number, not negative"},
	"duration": {placeholder: "DURATION", kind: kindTextOrNumber, parse: parser(duration),
		allowed: "a duration such as 500ms, 90s, 5m, 2h or 7d, or seconds, not negative or over 3650d"},
	"names": {placeholder: "NAMES", kind: kindList, parse: parser(listOf(isNameGlob)), repair: repairNames,
		allowed: "parameter names separated by commas, with * as the only wildcard, such as utm_*,gclid"},
	"exact-names": {placeholder: "NAMES", kind: kindList, parse: parser(listOf(isExactName)), repair: repairNames,
		allowed: "parameter names separated by commas, without wildcards, such as _rsc"},
	"cookies": {placeholder: "NAMES", kind: kindList, parse: parser(listOf(isCookieGlob)), repair: repairNames,
		allowed: "cookie names separated by commas, with * as the only wildcard, such as tracking,_pk_*"},
	"fields": {placeholder: "NAMES", kind: kindList, parse: parser(listOf(isFieldName)), repair: repairFields,
		allowed: "header names separated by commas, without wildcards, such as X-Country,X-Device"},
	"codings": {placeholder: "CODINGS", kind: kindList, whole: true, parse: parser(codings), repair: repairCodings,
		allowed: "on, a list from br, zstd and gzip, or off"},
	"capacity": {placeholder: "COUNT|auto", kind: kindTextOrNumber, parse: parser(capacity),
		allowed: "auto or a whole number, not negative"},
	"proxy-protocol": {kind: kindSwitch, words: []string{"require"}, parse: parser(proxyProtocol),
		allowed: "true or false, or require"},
	"status-lifetimes": {placeholder: "STATUS=DURATION,...", kind: kindList, parse: parser(statusLifetimes), repair: repairStatusLifetimes,
		allowed: "pairs such as 301=1h,404=10s, with a status from 200 to 599 other than 206 and 304"},
	"level": logLevel(),
	"file": {placeholder: "FILE", parse: parser(matching(`^[^\x00\n]+$`)),
		allowed: "the path of a file"},
	"files": {placeholder: "FILES", kind: kindList, parse: parser(filePaths),
		allowed: "the path of a file, or several separated by commas"},
	"directory": {placeholder: "DIR", parse: parser(matching(`^[^\x00\n]+$`)),
		allowed: "the path of a directory"},
}

// refusal says what is allowed in place of an invalid value, and what that was probably meant to be.
func (f form) refusal(value, allowed string) error {
	if f.repair != nil && !secretPattern.MatchString(value) {
		meant := f.repair(value)
		if _, err := f.parse(meant); err == nil && meant != "" {
			return fmt.Errorf("want %s; did you mean %q?", allowed, meant)
		}
	}
	return fmt.Errorf("want %s", allowed)
}

// holdsPaths reports whether the values are lists of files, joined by pathSeparator.
func (f form) holdsPaths() bool { return f.placeholder == "FILES" }

// separator joins the parts of a list that was given in several.
func (f form) separator() string {
	if f.holdsPaths() {
		return pathSeparator
	}
	return ","
}

var errSyntax = errors.New("not in the setting's form")

// parser adapts a typed function to package env.
func parser[T any](parse func(value string) (T, bool)) env.ParserFunc {
	return func(value string) (any, error) {
		parsed, valid := parse(value)
		if !valid {
			return nil, errSyntax
		}
		return parsed, nil
	}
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
		parse: parser(func(value string) (string, bool) {
			return usualSpelling(value), slices.Contains(words, usualSpelling(value))
		}),
	}
}

func usualSpelling(word string) string {
	word = strings.ToLower(word)
	return cmp.Or(otherSpellings[word], word)
}

func logLevel() form {
	f := oneOf([]string{"debug", "info", "warn", "error"})
	f.parse = parser(func(value string) (level slog.Level, ok bool) {
		word := usualSpelling(value)
		err := level.UnmarshalText([]byte(word))
		return level, err == nil && slices.Contains(f.words, word)
	})
	return f
}

// switchWords alternate between true and false.
var switchWords = []string{"true", "false", "yes", "no", "on", "off", "1", "0"}

func onOrOff(value string) (on, ok bool) {
	at := slices.Index(switchWords, strings.ToLower(value))
	return at%2 == 0, at >= 0
}

func proxyProtocol(value string) (string, bool) {
	if strings.EqualFold(value, "require") {
		return "require", true
	}
	on, ok := onOrOff(value)
	return strconv.FormatBool(on), ok
}

var decimalPattern = regexp.MustCompile(`^` + decimal + `$`)

func number(value string) (float64, bool) {
	parsed, err := strconv.ParseFloat(value, 64)
	return parsed, err == nil && decimalPattern.MatchString(value)
}

func count(value string) (int, bool) {
	parsed, err := strconv.ParseUint(value, 10, 31)
	return int(parsed), err == nil
}

func capacity(value string) (int, bool) {
	if strings.EqualFold(value, "auto") {
		return CapacityAuto, true
	}
	return count(value)
}

// sizePattern has no comma, which humanize would drop, reading 1,5GB as 15GB.
var sizePattern = regexp.MustCompile(`^` + decimal + ` ?(?:([kmgt])|[kmgt]i|[kmgt]?b|[kmgt]ib)?$`)

func size(value string) (int64, bool) {
	value = strings.ToLower(value)
	parts := sizePattern.FindStringSubmatch(value)
	if parts == nil {
		return 0, false
	}
	if parts[1] != "" { // 256m is binary, as in nginx and Varnish.
		value += "ib"
	}
	bytes, err := humanize.ParseBytes(value)
	return int64(bytes), err == nil && bytes <= math.MaxInt64
}

// longestDuration leaves room to add several durations to a time without overflow.
const longestDuration = 3650 * 24 * time.Hour

var secondsOrDays = regexp.MustCompile(`^(` + decimal + `)(d?)$`)

func duration(value string) (time.Duration, bool) {
	value = strings.ToLower(value)
	scale := time.Duration(1)
	if parts := secondsOrDays.FindStringSubmatch(value); parts != nil {
		value = parts[1] + "s"
		if parts[2] == "d" {
			scale = 24 * 60 * 60
		}
	}
	parsed, err := time.ParseDuration(value)
	return parsed * scale, err == nil && parsed >= 0 && parsed <= longestDuration/scale
}
