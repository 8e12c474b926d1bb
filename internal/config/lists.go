package config

import (
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/http/httpguts"
)

func items(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func listOf(valid func(item string) bool) func(string) ([]string, bool) {
	return func(value string) ([]string, bool) {
		all := items(value)
		return append([]string(nil), all...), !slices.ContainsFunc(all, func(item string) bool { return !valid(item) })
	}
}

// notAName finds another separator than the comma, a value, quotes, list brackets and regular expressions.
// Brackets within a name, a leading $ and a dot before * are real: filter[id], $top, _pk_id.*.
var notAName = regexp.MustCompile(`[&=;|?#"'“”‘’(){}^\\，；、\pC\x{FFFD}]|^\[|^[^\[]*\]|.\$$|(^|[_-])\.[*+]|^-+$`)

// regularName finds the rest of a regular expression: a class of characters, or something repeated.
var regularName = regexp.MustCompile(`\[[^\]]*(?:\ba-[fz]|A-[FZ]|0-9)[^\]]*\]+[*+]?|\][+]|\.\+|\w\+$`)

func isNameGlob(item string) bool {
	return !notAName.MatchString(item) && !regularName.MatchString(item)
}

func isCookieGlob(item string) bool {
	return isNameGlob(item) && !strings.HasSuffix(item, ":") && !strings.ContainsFunc(item, func(r rune) bool { return r > unicode.MaxASCII })
}

func isExactName(item string) bool { return isNameGlob(item) && !strings.Contains(item, "*") }

func isFieldName(item string) bool { return isExactName(item) && httpguts.ValidHeaderFieldName(item) }

var (
	otherSeparators = regexp.MustCompile(`[;|&，；、]`)
	listSyntax      = regexp.MustCompile(`["'“”‘’(){}^?]|^\[|^-+$`)
	regexpWildcard  = regexp.MustCompile(`(^|[_-])\.[*+]`)
)

// repairList reads a list that is written in another language's syntax, and repairs each item.
func repairList(value string, repair func(item string) string) string {
	if strings.HasPrefix(value, "[") {
		value = strings.TrimSuffix(value, "]")
	}
	all := items(otherSeparators.ReplaceAllString(value, ","))
	for i, item := range all {
		all[i] = repair(listSyntax.ReplaceAllString(item, ""))
	}
	return strings.Join(items(strings.Join(all, ",")), ",")
}

// repeatedClass finds what stands for a run of characters in a regular expression.
var repeatedClass = regexp.MustCompile(`(?:\[[^\]]*(?:a-[fz]|A-[FZ]|0-9|\^)[^\]]*\]|\\[dwS])(?:[*+]|\{[\d,]+\})?|\.\+|\.\{[\d,]+\}`)

func repairNames(value string) string {
	value = repeatedClass.ReplaceAllString(value, "*")
	return repairList(strings.TrimPrefix(value, "Cookie:"), func(item string) string {
		name, _, _ := strings.Cut(item, "=")
		return regexpWildcard.ReplaceAllString(strings.TrimSuffix(name, "$"), "$1*")
	})
}

var fieldValue = regexp.MustCompile(`[:=][^,;]*`)

func repairFields(value string) string {
	return repairNames(fieldValue.ReplaceAllString(strings.TrimPrefix(value, "Vary:"), ""))
}

func networks(value string) ([]netip.Prefix, bool) {
	var all []netip.Prefix
	for _, item := range items(value) {
		if address, err := netip.ParseAddr(item); err == nil {
			item += "/" + strconv.Itoa(address.BitLen())
		}
		network, err := netip.ParsePrefix(item)
		if err != nil {
			return nil, false
		}
		// Peers are compared as IPv4 addresses, which an IPv4-mapped network never contains.
		if network.Addr().Is4In6() && network.Bits() >= 96 {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
		}
		all = append(all, network.Masked())
	}
	return all, true
}

func repairNetworks(value string) string {
	return repairList(value, func(item string) string {
		if strings.EqualFold(item, "localhost") {
			return "127.0.0.1,::1"
		}
		if peer, err := netip.ParseAddrPort(item); err == nil {
			return peer.Addr().String()
		}
		if known := strings.TrimRight(item, ".*"); known != "" && strings.HasSuffix(item, ".*") {
			octets := min(strings.Count(known, ".")+1, 4)
			return known + strings.Repeat(".0", 4-octets) + "/" + strconv.Itoa(8*octets)
		}
		return item
	})
}

// statusLifetimes reads "301=1h,404=10s". Of two lifetimes for one status the later counts, so the operator's outranks a preset's.
func statusLifetimes(value string) (map[int]time.Duration, bool) {
	all := map[int]time.Duration{}
	for _, item := range items(value) {
		code, text, _ := strings.Cut(item, "=")
		status, _ := count(code)
		lifetime, ok := duration(text)
		if !ok || status < 200 || status > 599 || status == http.StatusPartialContent || status == http.StatusNotModified {
			return nil, false
		}
		all[status] = lifetime
	}
	return all, true
}

var statusThenLifetime = regexp.MustCompile(`\b(\d{3})(?: *[:=] *| +)`)

func repairStatusLifetimes(value string) string {
	return repairList(statusThenLifetime.ReplaceAllString(value, "$1="), func(item string) string { return item })
}
