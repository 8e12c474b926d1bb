package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/herdgate/herdgate/test/rig"
)

// openTerminal returns a terminal, and a function that closes it and returns what was drawn on it.
func openTerminal(t *testing.T) (terminal *os.File, drawn func() string) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = screen.Close() })
	number, err := unix.IoctlGetUint32(int(screen.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	terminal, err = os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	return terminal, func() string {
		_ = terminal.Close()
		text, _ := io.ReadAll(screen) // It ends in an error, since the other side is closed.
		return string(text)
	}
}

func TestTerminalGetsTheProgressOfAGradualPurge(t *testing.T) {
	terminal, screen := openTerminal(t)
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	get(t, proxy.URL+"/a", "")
	var stdout strings.Builder
	exit, _ := Run(t.Context(), []string{"purge", "--all", "--over", "1200ms"}, variablesOf(proxy), &stdout, terminal)
	if drawn := screen(); exit != 0 || !strings.Contains(drawn, "s left, old entries on this replica: ") || !strings.Contains(stdout.String(), "complete") {
		t.Errorf("exit status %d, terminal %q, standard output %q", exit, drawn, &stdout)
	}
}

func TestTerminalGetsAProgressBar(t *testing.T) {
	terminal, screen := openTerminal(t)
	proxy := serve(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Status", "herdgate; hit") })
	var stdout strings.Builder
	exit, _ := Run(t.Context(), []string{"warm", writeFile(t, "/a\n/b"), "--proxy", proxy.URL}, nowhere(t), &stdout, terminal)
	drawn := screen()
	if exit != 0 || !strings.Contains(drawn, "(0/2") || !strings.HasPrefix(stdout.String(), "Warmed 2 of 2") {
		t.Errorf("exit status %d, terminal %q, standard output %q", exit, drawn, &stdout)
	}
}
