package config

import (
	"slices"
	"strings"
)

// allCodings is what "on" stands for. br leads because it gives the smallest pages, and every current browser takes it.
var allCodings = []string{"br", "zstd", "gzip"}

// codings reads a switch, or a list of content codings.
func codings(value string) ([]string, bool) {
	on, isSwitch := onOrOff(value)
	switch {
	case isSwitch && on:
		return allCodings, true
	case isSwitch:
		return nil, true
	}
	list, valid := listOf(func(item string) bool { return slices.Contains(allCodings, item) })(strings.ToLower(value))
	return list, valid && len(list) > 0
}

var otherCodingNames = map[string]string{
	"brotli": "br", "zstandard": "zstd", "zst": "zstd", "gz": "gzip", "x-gzip": "gzip", "deflate": "", "identity": "",
	"all": "on", "auto": "on", "enabled": "on", "none": "off", "disabled": "off",
}

func repairCodings(value string) string {
	return repairList(strings.ToLower(value), func(item string) string {
		if usual, known := otherCodingNames[item]; known {
			return usual
		}
		return item
	})
}
