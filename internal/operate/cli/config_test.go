package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func configFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "herdgate.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestConfigCommandsExitZeroOrTwo(t *testing.T) {
	good, bad := configFile(t, "keep: 5m"), configFile(t, "keep: 5m\nkep: 1\nbeta: x")
	for _, test := range []struct {
		args           string
		exit           int
		stdout, stderr string
	}{
		{"check " + good + " --origin a:1", 0, "is valid", ""},
		{"check " + good, 2, "", "neither origin nor routes"},
		{"check " + bad, 2, "", "did you mean keep?\nherdgate config: " + bad + ": line 3: beta"},
		{"check " + good + ".absent", 2, "", "no such file"},
		{"show --origin a:1 --config " + good, 0, "keep: 5m", ""},
		{"show " + bad, 2, "", "line 2"},
		{"schema", 0, `"$schema"`, ""},
		{"check --help", 0, "Usage", ""},
		{"chek", 2, "", "want check"},
	} {
		var stdout, stderr strings.Builder
		exit, _ := Run(t.Context(), strings.Fields("config "+test.args), nil, &stdout, &stderr)
		if exit != test.exit || !strings.Contains(stdout.String(), test.stdout) || !strings.Contains(stderr.String(), test.stderr) ||
			exit == 0 && stderr.Len() > 0 || exit != 0 && stdout.Len() > 0 {
			t.Errorf("%s: exit status %d, output %q and %q", test.args, exit, &stdout, &stderr)
		}
	}
}
