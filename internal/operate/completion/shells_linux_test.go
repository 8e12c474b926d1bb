package completion_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// recorder stands first on PATH, so that a completed line is written down instead of run.
const recorder = `#!/bin/sh
case $1 in __complete | completion) exec "$REAL" "$@" ;; esac
(IFS='|'; echo "$*") >>"$HOME/recorded"
`

func TestTabInARealShell(t *testing.T) {
	keys := []struct{ typed, want string }{
		{"expl\t/a", "explain|/a"},
		{"config ch\tsi\t", "config|check|site one.yaml"},
		{"--origin http://a:1 --log-form\tj\t", "--origin|http://a:1|--log-format|json"},
		{"--app=wor\t", "--app=wordpress"},
		{"--config=si\t", "--config=site one.yaml"},
		{"--disk-path s\tx", "--disk-path|store/x"},
		{"--disk-path=s\tx", "--disk-path=store/x"},
		{"--namespace si\t", "--namespace|si"},
		{"explain -H 'A: b c' --no-f\t", "explain|-H|A: b c|--no-fetch"},
	}
	for name, shell := range map[string]struct{ command, setUp string }{
		"bash":           {"bash --norc", `eval "$(herdgate completion bash)"`},
		"zsh":            {"zsh -f", `autoload compinit; compinit -uD; eval "$(herdgate completion zsh)"`},
		"zsh from fpath": {"zsh -f", `herdgate completion zsh >bin/_herdgate; fpath+=(~/bin); autoload compinit; compinit -uD`},
		"fish":           {"fish --no-config", `herdgate completion fish | source`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.Need(t, strings.Fields(shell.command)[0])
			terminal, binary, home := rig.Need(t, "script"), rig.Binary(t, "."), t.TempDir()
			for path, content := range map[string]string{"bin/herdgate": recorder, "site one.yaml": "", "store/kept": "", "recorded": ""} {
				path = filepath.Join(home, path)
				if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
					t.Fatal(err)
				}
				if err := os.WriteFile(path, []byte(content), 0o755); err != nil {
					t.Fatal(err)
				}
			}
			input, want := shell.setUp+"\n", ""
			for _, line := range keys {
				input, want = input+"herdgate "+line.typed+"\n", want+line.want+"\n"
			}

			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			session := exec.CommandContext(ctx, terminal, "-qc", shell.command, os.DevNull)
			session.Dir, session.Stdin = home, strings.NewReader(input+"exit\n")
			session.Env = []string{"HOME=" + home, "PATH=" + home + "/bin:" + os.Getenv("PATH"), "REAL=" + binary, "TERM=xterm", "GORACE=atexit_sleep_ms=0"}
			screen, err := session.CombinedOutput()
			if got, _ := os.ReadFile(filepath.Join(home, "recorded")); err != nil || string(got) != want {
				t.Errorf("got:\n%s\nwant:\n%s\n%v; the screen:\n%q", got, want, err, screen)
			}
		})
	}
}
