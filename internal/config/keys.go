package config

import (
	"fmt"
	"slices"
	"strings"
)

const inMatch place = "match"

var (
	places = []place{inRoute, inOrigin, inMatch, atTop, inHeaders, inRedirect, inRespond}
	// structureKeys are the keys of each place that are not settings.
	structureKeys = map[place][]string{
		atTop:    {"origins", "routes", "request-headers", "response-headers"},
		inRoute:  {"match", "routes", "request-headers", "response-headers", "redirect", "respond"},
		inOrigin: {"servers"}, inHeaders: {"set", "remove"}, inRedirect: {"to", "status"}, inRespond: {"status", "body", "file"},
		inMatch: {"host", "path", "method", "scheme", "from", "query", "header", "cookie"},
	}
	placeNames = map[place]string{
		atTop: "at the top level", inRoute: "in a route", inOrigin: "in an origin", inMatch: "in a route's match",
		inHeaders: "in request-headers or response-headers", inRedirect: "in redirect", inRespond: "in respond",
	}
)

func keysOf(where place) []string {
	keys := slices.Clone(structureKeys[where])
	for _, setting := range declarations {
		if setting.allowedIn(where) {
			keys = append(keys, setting.key())
		}
	}
	return keys
}

// wrongKey explains a key that a place does not have: where it belongs, or what was probably meant.
func wrongKey(key string, where place) string {
	if key == "config" {
		return "config cannot be set in the file: one file cannot include another"
	}
	var homes []string
	for _, other := range places {
		if slices.Contains(keysOf(other), key) {
			homes = append(homes, placeNames[other])
		}
	}
	if len(homes) > 0 {
		return fmt.Sprintf("%s cannot be set %s: it belongs %s", key, placeNames[where], strings.Join(homes, " or "))
	}
	// What follows may be the key's value, and a secret.
	if end := strings.IndexAny(key, ":= "); end > 0 {
		return fmt.Sprintf(`want "key: value", with a colon and a space after %s`, shown(key[:end], false))
	}
	usual := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(strings.TrimLeft(key, "-")), strings.ToLower(prefix)), "_", "-")
	hint := didYouMean(usual, keysOf(where))
	if hint == "" && len(keysOf(where)) == len(structureKeys[where]) {
		hint = ": want " + strings.Join(structureKeys[where], " or ")
	}
	return fmt.Sprintf("unknown key %s %s%s", shown(key, false), placeNames[where], hint)
}
