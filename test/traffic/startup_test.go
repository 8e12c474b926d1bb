package traffic

import (
	"context"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// run runs the binary to its end, with no environment but env.
func run(t *testing.T, env []string, args ...string) (exit int, stdout, stderr string) {
	t.Helper()
	path := rig.Binary(t, ".")
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var out, errs strings.Builder
	command := exec.CommandContext(ctx, path, args...)
	command.Env, command.Stdout, command.Stderr = append(env, "GORACE=atexit_sleep_ms=0"), &out, &errs
	if err := command.Run(); command.ProcessState == nil {
		t.Fatal(err)
	}
	return command.ProcessState.ExitCode(), out.String(), errs.String()
}

func TestBadSettingStopsStartUpWithOneLine(t *testing.T) {
	t.Parallel()
	origin := "HERDGATE_ORIGIN=" + freeAddress(t)
	for _, bad := range []struct{ env, args, named []string }{
		{nil, nil, []string{"ORIGIN", "--origin"}},
		{nil, []string{"--origin", "ftp://127.0.0.1"}, []string{"ORIGIN", "ftp://127.0.0.1", "http"}},
		{[]string{origin, "HERDGATE_MEMORY_SIZE=lots"}, nil, []string{"MEMORY_SIZE", "lots", "MiB"}},
		{[]string{origin}, []string{"--coalesce", "maybe"}, []string{"COALESCE", "maybe", "fleet"}},
		{[]string{origin}, []string{"--lease-ttl", "-1s"}, []string{"LEASE_TTL", "-1s"}},
		{[]string{origin}, []string{"--trusted-proxies", "10.0.0.0/33"}, []string{"TRUSTED_PROXIES", "10.0.0.0/33"}},
		{[]string{origin}, []string{"--tls-cert", identity(t).certificateFile}, []string{"TLS_KEY"}},
		{[]string{origin}, []string{"--origin-ca", identity(t).keyFile}, []string{"ORIGIN_CA", "PEM"}},
		{[]string{origin}, []string{"--redis-url", "redis://:secret@" + freeAddress(t) + "/first"}, []string{"REDIS_URL"}},
		{[]string{origin}, []string{"--orign", "x"}, []string{"orign"}},
	} {
		exit, stdout, stderr := run(t, append(bad.env, "HERDGATE_LISTEN="+freeAddress(t), "HERDGATE_ADMIN_LISTEN=off"), bad.args...)
		if exit != 2 || stdout != "" || strings.Count(stderr, "\n") != 1 || strings.Contains(stderr, "secret") {
			t.Errorf("%q %q: exit status %d, output %q and %q; want 2 and one line of error", bad.env, bad.args, exit, stdout, stderr)
		}
		for _, word := range bad.named {
			if !strings.Contains(strings.ToUpper(strings.ReplaceAll(stderr, "-", "_")), strings.ToUpper(strings.ReplaceAll(word, "-", "_"))) {
				t.Errorf("%q does not name %s", stderr, word)
			}
		}
	}
}

func TestPortInUseIsNamed(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = taken.Close() }()
	address := taken.Addr().String()
	for setting, args := range map[string][]string{
		"HERDGATE_LISTEN":       {"--listen", address, "--admin-listen", "off"},
		"HERDGATE_ADMIN_LISTEN": {"--listen", freeAddress(t), "--admin-listen", address},
	} {
		exit, _, stderr := run(t, nil, append(args, "--origin", freeAddress(t))...)
		if exit != 1 || !strings.Contains(stderr, setting) || !strings.Contains(stderr, address) {
			t.Errorf("exit status %d and %q, want 1 with %s and %s", exit, stderr, setting, address)
		}
	}
}

func TestHelpAndVersionNeedNoSettings(t *testing.T) {
	t.Parallel()
	for flag, pattern := range map[string]string{
		"--help": `(?s)--origin.*--max-object-size.*16MiB`, "-h": `--origin`, "--version": `^herdgate \S+\n$`,
	} {
		exit, stdout, stderr := run(t, []string{"HERDGATE_BETA=bad"}, flag)
		if exit != 0 || stderr != "" || !regexp.MustCompile(pattern).MatchString(stdout) {
			t.Errorf("%s: exit status %d, output %q and %q; want 0 and %s", flag, exit, stdout, stderr, pattern)
		}
	}
}
