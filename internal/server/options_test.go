package server

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
)

// samplesByForm has, for each form, a valid value that is no setting's default.
var samplesByForm = map[string][]string{
	"origin": {"other:1"}, "host": {"a.test"}, "path": {"/a"}, "switch": {"on", "off"}, "networks": {"10.0.0.1"},
	"size": {"3MiB"}, "number": {"0.7"}, "count": {"7"}, "capacity": {"7", "auto"}, "duration": {"77s"}, "names": {"a"},
	"exact-names": {"a"}, "cookies": {"a"}, "fields": {"A"}, "codings": {"br"}, "status-lifetimes": {"301=1h"},
}

func optionsFrom(t *testing.T, variables ...string) httpcache.Options {
	t.Helper()
	s, _, err := config.Load(nil, append([]string{"HERDGATE_ORIGIN=a:1", "HERDGATE_DEFAULT_TTL=1s"}, variables...))
	if err != nil {
		t.Fatal(err)
	}
	options, err := cacheOptions(s, nil)
	if err != nil {
		t.Fatal(err)
	}
	return options
}

func TestEveryValueOfASettingWithAScopeGivesOtherOptions(t *testing.T) {
	for field := range reflect.TypeFor[config.Settings]().Fields() {
		name, form := field.Tag.Get("env"), field.Tag.Get("form")
		if field.Tag.Get("scope") == "" || name == "DRAIN_DELAY" { // the server reads that one itself
			continue
		}
		values := slices.Concat(samplesByForm[form], strings.Fields(field.Tag.Get("oneOf")))
		if form == "file" {
			path, _ := writeKeyPair(t)
			values = []string{path}
		}
		values = slices.DeleteFunc(values, func(value string) bool {
			return value == strings.NewReplacer("true", "on", "false", "off").Replace(field.Tag.Get("envDefault"))
		})
		if len(values) == 0 {
			t.Errorf("samplesByForm has no value for %s", name)
		}
		seen := []httpcache.Options{optionsFrom(t)}
		for _, value := range values {
			options := optionsFrom(t, "HERDGATE_"+name+"="+value)
			if slices.ContainsFunc(seen, func(other httpcache.Options) bool { return reflect.DeepEqual(options, other) }) {
				t.Errorf("%s=%s does not reach httpcache.Options", name, value)
			}
			seen = append(seen, options)
		}
	}
}

func TestAutomaticCapacityReachesTheOptions(t *testing.T) {
	if got := optionsFrom(t, "HERDGATE_ORIGIN_CAPACITY=auto").OriginCapacity; got != httpcache.CapacityAuto {
		t.Errorf("got %d", got)
	}
}
