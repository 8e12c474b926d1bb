package warm

import (
	"strings"
	"testing"
)

func TestLoggedTextLosesItsCredentials(t *testing.T) {
	got := masked(`line 2: "shop.example/x?page=2&token=hunter2" is not a URL`)
	if strings.Contains(got, "hunter2") || !strings.Contains(got, "page=2") || !strings.HasSuffix(got, `" is not a URL`) {
		t.Errorf("got %s", got)
	}
}
