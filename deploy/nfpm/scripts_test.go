// Package nfpm_test checks what the packages' scripts ask of the system.
package nfpm_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// system is the state that a script finds.
type system struct {
	booted  bool   // systemd runs
	failing string // a pattern for the commands that fail
}

// commands runs a script with nothing on PATH but programs that record their arguments.
func commands(t *testing.T, call string, s system) string {
	t.Helper()
	dir, words := t.TempDir(), strings.Fields(call)
	recorder := "#!/bin/sh\nline=\"${0##*/} $*\"\necho \"$line\" >>\"$PATH/log\"\ncase $line in *\"${FAILING:-nothing}\"*) exit 1 ;; esac\n"
	for _, program := range []string{"systemctl", "getent", "groupadd", "useradd", "rm"} {
		if err := os.WriteFile(filepath.Join(dir, program), []byte(recorder), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	script, err := os.ReadFile(words[0] + ".sh")
	if err != nil {
		t.Fatal(err)
	}
	marker := dir
	if !s.booted {
		marker += "/missing"
	}
	command := exec.CommandContext(t.Context(), "/bin/sh", append([]string{"-c", strings.ReplaceAll(string(script), "/run/systemd/system", marker)}, words...)...)
	command.Env = []string{"PATH=" + dir, "FAILING=" + s.failing}
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("%s: %v\n%s", call, err, output)
	}
	log, _ := os.ReadFile(filepath.Join(dir, "log")) // missing if nothing ran
	return strings.NewReplacer("systemctl ", "", " herdgate.service", "", "\n", "; ").Replace(strings.TrimSpace(string(log)))
}

func TestWhatEachScriptDoes(t *testing.T) {
	running, stopped := system{booted: true}, system{booted: true, failing: "is-active"}
	for name, c := range map[string]struct {
		calls  []string // by dpkg, and by rpm
		system system
		want   string
	}{
		"an existing user is kept":       {[]string{"preinstall upgrade 1.0", "preinstall 2"}, running, "getent group herdgate; getent passwd herdgate"},
		"an install starts nothing":      {[]string{"postinstall configure", "postinstall 1"}, stopped, "daemon-reload; --quiet is-active"},
		"an install needs no systemd":    {[]string{"postinstall configure", "postinstall 1"}, system{}, ""},
		"an upgrade does not stop it":    {[]string{"preremove upgrade 2.0", "preremove 1"}, running, ""},
		"an upgrade keeps the cache":     {[]string{"postremove upgrade 2.0", "postremove 1"}, running, "daemon-reload"},
		"an upgrade restarts it":         {[]string{"postinstall configure 1.0", "postinstall 2"}, running, "daemon-reload; --quiet is-active; reload; try-restart"},
		"an upgrade leaves it stopped":   {[]string{"postinstall configure 1.0", "postinstall 2"}, stopped, "daemon-reload; --quiet is-active"},
		"a refused file stops a restart": {[]string{"postinstall configure 1.0", "postinstall 2"}, system{true, " reload"}, "daemon-reload; --quiet is-active; reload"},
		"a removal stops and disables":   {[]string{"preremove remove", "preremove 0"}, running, "stop; --no-reload disable"},
		"a removal needs no systemd":     {[]string{"preremove remove", "preremove 0"}, system{}, "--no-reload disable"},
		"a removal keeps the cache":      {[]string{"postremove remove", "postremove 0"}, system{}, ""},
		"a purge deletes the cache":      {[]string{"postremove purge"}, system{}, "rm -rf /var/cache/herdgate"},
	} {
		for _, call := range c.calls {
			if got := commands(t, call, c.system); got != c.want {
				t.Errorf("%s: %s ran %q, want %q", name, call, got, c.want)
			}
		}
	}
}

func TestAMissingUserIsMade(t *testing.T) {
	got := commands(t, "preinstall install", system{failing: "getent"})
	if !strings.Contains(got, "groupadd --system herdgate") || !strings.Contains(got, "useradd --system --gid herdgate") {
		t.Errorf("ran %q", got)
	}
}
