package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTerminalGetsAProgressBar(t *testing.T) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = screen.Close() }()
	number, err := unix.IoctlGetUint32(int(screen.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	terminal, err := os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	proxy := serve(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Status", "herdgate; hit") })
	var stdout strings.Builder
	exit, _ := Run(t.Context(), []string{"warm", writeFile(t, "/a\n/b"), "--proxy", proxy.URL}, nowhere(t), &stdout, terminal)
	_ = terminal.Close()
	drawn, _ := io.ReadAll(screen) // It ends in an error, since the other side is closed.
	if exit != 0 || !strings.Contains(string(drawn), "(0/2") || !strings.HasPrefix(stdout.String(), "Warmed 2 of 2") {
		t.Errorf("exit status %d, terminal %q, standard output %q", exit, drawn, &stdout)
	}
}
