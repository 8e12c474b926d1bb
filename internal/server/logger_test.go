package server

import (
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/config"
)

func TestLogsEscapeControlCharacters(t *testing.T) {
	for _, format := range []string{"text", "json"} {
		var log strings.Builder
		NewLogger(config.Settings{LogFormat: format}, &log).Info("a\u202e", "url", "/\u009b\u2066", "tag", "\x7f")
		if got := log.String(); strings.ContainsAny(got, "\u202e\u009b\u2066\x7f") || !strings.Contains(got, `/\u009b\u2066`) {
			t.Errorf("%s: %q", format, got)
		}
	}
}
