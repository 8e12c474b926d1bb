package policy

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/text/wire"
)

var testEpoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func TestParseDate(t *testing.T) {
	want := time.Date(2050, 8, 8, 2, 1, 18, 0, time.UTC)
	for _, text := range []string{"Mon, 08 Aug 2050 02:01:18 GMT", "MON, 08 aUG 2050 02:01:18 gmt", "Monday, 08-Aug-50 02:01:18 GMT", "Mon Aug  8 02:01:18 2050"} {
		if date, valid := parseDate(text, testEpoch); !valid || !date.Equal(want) {
			t.Errorf("%q: %v, %v", text, date, valid)
		}
	}
	for text, year := range map[string]int{"Monday, 08-Aug-80 02:01:18 GMT": 2080, "Monday, 08-Aug-81 02:01:18 GMT": 1981} {
		if date, _ := parseDate(text, testEpoch); date.Year() != year {
			t.Errorf("%q is in %d", text, date.Year())
		}
	}
	for _, text := range []string{
		"0", "", "Mon, 08 Aug 2050 02:01:18 UTC", "Mon, 08 Aug 50 02:01:18 GMT", "Mon 08 Aug 2050 02:01:18 GMT", "Mon, 08  Aug 2050 02:01:18 GMT",
		"Mon, 08-Aug-2050 02:01:18 GMT", "Mon, 08 Aug 2050 2:01:18 GMT", "Mon, 08 Aug 2050 02.01.18 GMT", "Mon, 31 Feb 2050 02:01:18 GMT", "Xyz, 08 Aug 2050 02:01:18 GMT",
	} {
		if _, valid := parseDate(text, testEpoch); valid {
			t.Errorf("%q is read", text)
		}
	}
}

// FuzzFieldParsers gives one value to each parser of a field.
func FuzzFieldParsers(f *testing.F) {
	for _, seed := range []string{
		"Mon, 08 Aug 2050 02:01:18 GMT", "Monday, 08-Aug-50 02:01:18 GMT", "Mon Aug  8 02:01:18 2050", `max-age=5, private="a, b", x="\""`,
		"5-9", "-3", `for=x;host="a:1";proto=https`, "a b,c", "/a/%2e%2e/../b?c", "max-stale=1",
	} {
		f.Add(seed, uint16(10))
	}
	f.Fuzz(func(t *testing.T, value string, length uint16) {
		if date, valid := parseDate(value, testEpoch); valid {
			if again, _ := parseDate(date.Format(http.TimeFormat), testEpoch); !again.Equal(date) {
				t.Fatalf("the date %v becomes %v", date, again)
			}
		}
		if part, valid := parseRange(value, int64(length)); valid && (part.Start < 0 || part.Start > part.End || part.End > int64(length)) {
			t.Fatalf("%+v is outside %d bytes", part, length)
		}
		if d := readDirectives(http.Header{"Cache-Control": {value, "no-store"}}); !d.noStore || d.maxAge.value < 0 {
			t.Fatalf("read %+v", d)
		}
		if d := readDirectives(http.Header{"Cache-Control": {value + ", private"}}); !d.private {
			t.Fatal("a directive hides the private after it")
		}
		if d, valid := readTargeted([]string{value}); valid && (d.maxAge.value < 0 || d.maxAge.value > MaxSeconds*time.Second) {
			t.Fatalf("read %+v", d)
		}
		if w := ReadRequestDirectives(http.Header{"Cache-Control": {value}}, false); w.Reloads() || w.maxStale.value < 0 {
			t.Fatalf("read %+v", w)
		}
		stored := wire.Encode(http.Header{"A": {value, "b"}, value: {"c"}, "Cache-Status": {value}})
		if header := wire.Decode(stored); !reflect.DeepEqual(wire.Decode(wire.Encode(header)), header) || strings.Count(stored, "\n") > 4 {
			t.Fatalf("the stored header is %q", stored)
		}
	})
}
