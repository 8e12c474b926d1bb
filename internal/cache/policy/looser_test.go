package policy

import (
	"reflect"
	"testing"
	"time"

	"github.com/herdgate/herdgate/keying"
)

// notAboutSharing has the fields of Rules that NoLooserThan need not compare, each with the reason.
var notAboutSharing = map[string]string{
	"SetFields":    "a route with request-header rules has keys of its own",
	"SetForAll":    "as SetFields",
	"Keep":         "a kept entry is served only after the origin confirms it",
	"Codings":      "the content is the same in every coding",
	"WriteThrough": "it acts on writes, which are never answered from the cache",
	"IgnoreWrites": "as WriteThrough",
	"PurgeOver":    "it acts on purges, which hold for every route",
	"OriginTag":    "an entry is served only under the origin that it came from",
	"OwnsUntagged": "as OriginTag",
}

// otherValues returns values of a type that are not its zero.
func otherValues(t *testing.T, of reflect.Type) []reflect.Value {
	value := reflect.New(of).Elem()
	switch {
	case of == reflect.TypeFor[Cookies]():
		a := []string{"a"}
		return []reflect.Value{
			reflect.ValueOf(NewCookies(a, nil, nil, 0)), reflect.ValueOf(NewCookies(nil, a, nil, 0)),
			reflect.ValueOf(NewCookies(nil, nil, a, 0)), reflect.ValueOf(NewCookies(nil, nil, nil, CookiesShare)),
		}
	case of == reflect.TypeFor[keying.Query]():
		return []reflect.Value{reflect.ValueOf(keying.Query{Sort: true}), reflect.ValueOf(keying.Query{Ignore: []string{"a"}})}
	case of == reflect.TypeFor[map[int]time.Duration]():
		value.Set(reflect.ValueOf(map[int]time.Duration{301: time.Hour}))
	case value.CanInt():
		value.SetInt(1)
	case value.CanUint():
		value.SetUint(1)
	case of.Kind() == reflect.Bool:
		value.SetBool(true)
	case of.Kind() == reflect.String:
		value.SetString("a")
	case of.Kind() == reflect.Slice:
		value = reflect.Append(value, otherValues(t, of.Elem())[0])
	case of.Kind() == reflect.Pointer:
		value = reflect.New(of.Elem())
	default:
		t.Fatalf("otherValues has no value of %s", of)
	}
	return []reflect.Value{value}
}

func TestNoLooserThanComparesEveryRule(t *testing.T) {
	for field := range reflect.TypeFor[Rules]().Fields() {
		if notAboutSharing[field.Name] != "" {
			continue
		}
		for _, value := range otherValues(t, field.Type) {
			var plain, changed Rules
			reflect.ValueOf(&changed).Elem().FieldByIndex(field.Index).Set(value)
			if changed.NoLooserThan(&plain) && plain.NoLooserThan(&changed) {
				t.Errorf("NoLooserThan ignores %s: compare it there, or give the reason in notAboutSharing", field.Name)
			}
			if !changed.NoLooserThan(&changed) {
				t.Errorf("rules with %s are looser than themselves", field.Name)
			}
		}
	}
}
