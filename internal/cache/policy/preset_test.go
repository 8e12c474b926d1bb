package policy

import (
	"net/http"
	"testing"
	"time"

	"github.com/herdgate/herdgate/store"
)

func TestOnlyAPresetsGuessedLifetimeEndsValidation(t *testing.T) {
	for _, c := range []struct {
		preset, cacheControl string
		never                bool
	}{{"django", "", true}, {"django", "no-cache", false}, {"django", "max-age=60", false}, {"", "", false}} {
		header := http.Header{"Content-Type": {"text/html; charset=utf-8"}, "Etag": {`"a"`}, "Cache-Control": {c.cacheControl}}
		verdict := Cacheable(&Rules{Preset: c.preset, DefaultTTL: time.Minute}, Request{}, &Response{Status: http.StatusOK, Header: header})
		if verdict.Refusal != "" || NeverValidated(&store.Response{Flags: verdict.flags}) != c.never {
			t.Errorf("%+v: got %+v", c, verdict)
		}
	}
}
