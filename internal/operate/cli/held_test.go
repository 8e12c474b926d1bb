package cli

import (
	"net/http"
	"testing"

	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/test/rig"
)

func TestAPurgeSearchesTheCacheOnlyWhenAskedTo(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	for prefer, want := range map[string]string{"": "", "held": "false"} {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, proxy.AdminURL+"/purge?tag=absent", nil)
		request.Header.Set("Prefer", prefer)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
		if got := response.Header.Get(admin.HeldField); response.StatusCode != http.StatusOK || got != want {
			t.Errorf("Prefer %q: got %d and %q, want %q", prefer, response.StatusCode, got, want)
		}
	}
}
