// Package apps sets up real applications on loopback, each in a temporary
// folder and with its outside calls turned off, and visits them through
// herdgate. Its tests have the build tag apps, and `make apps` runs them.
package apps

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// Every application has this account, which may edit.
const (
	user     = "Editrix"
	password = "a long test password"
)

// App is a running application.
type App struct {
	// Preset is its value of APP.
	Preset string
	// Host is the site's public name. Visitors send it and never look it up.
	Host string
	// Pages are ten paths that anyone may read. The one at index n holds PageText(n).
	Pages []string

	dir     string
	address string
}

// PageText is the text that page n of every application starts with.
func PageText(n int) string { return fmt.Sprintf("Text of page %d.", n) }

// newApp takes the pages' path with a %d for the number.
func newApp(t testing.TB, preset, pagePath string) *App {
	t.Helper()
	app := &App{Preset: preset, Host: preset + ".test"}
	for n := range 10 {
		app.Pages = append(app.Pages, fmt.Sprintf(pagePath, n))
	}
	var err error
	app.dir, err = rig.ScratchDir()
	must(t, err)
	app.address, err = rig.FreeAddress()
	must(t, err)
	return app
}

func (a *App) path(name string) string { return filepath.Join(a.dir, name) }

// sources is the application's folder in testdata.
func (a *App) sources(t testing.TB) string {
	t.Helper()
	root, err := rig.ModuleRoot()
	must(t, err)
	return filepath.Join(root, "test", "apps", "testdata", a.Preset)
}

// environment is how the files in testdata learn about this run.
func (a *App) environment(more ...string) []string {
	return append(more, "SITE_DIR="+a.dir, "SITE_HOST="+a.Host, "SITE_USER="+user, "SITE_PASSWORD="+password)
}

// run runs a program to its end, and returns its output.
func run(t testing.TB, env []string, program string, args ...string) string {
	t.Helper()
	process, err := rig.Start(program, args, env)
	must(t, err)
	if err := process.Wait(); err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, process.Output())
	}
	return strings.TrimSpace(process.Output())
}

// serve runs a server until the test ends, and returns once it accepts connections.
func serve(t testing.TB, network, address string, env []string, program string, args ...string) {
	t.Helper()
	process, err := rig.Start(program, args, env)
	must(t, err)
	rig.Own(t, process)
	must(t, process.Await(func() error {
		connection, err := net.Dial(network, address)
		if err != nil {
			return err
		}
		return connection.Close()
	}))
}

// PurgeTo has WordPress, MediaWiki or Wagtail send its purges to a site, until the test ends.
func (a *App) PurgeTo(t testing.TB, site *Site) {
	t.Helper()
	file := a.path("purge-to")
	must(t, os.WriteFile(file, []byte(site.address()), 0o600))
	t.Cleanup(func() { must(t, os.Remove(file)) })
}

// need fails the test if a file is missing: whoever asks for an application wants it tested.
func need(t testing.TB, file, remedy string) string {
	t.Helper()
	if _, err := os.Stat(file); err != nil {
		t.Fatalf("%v: %s", err, remedy)
	}
	return file
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
