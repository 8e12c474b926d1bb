package rig

import (
	"net"
	"os"
	"path/filepath"
	"testing"
)

// TestVarnish starts varnishd with this VCL for one test, and returns its URL; see Need. args are further flags.
func TestVarnish(t testing.TB, vcl string, args ...string) string {
	t.Helper()
	varnishd, dir := Need(t, "varnishd"), t.TempDir()
	file := filepath.Join(dir, "default.vcl")
	if err := os.WriteFile(file, []byte(vcl), 0o600); err != nil {
		t.Fatal(err)
	}
	address, err := FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	// Without a jail it keeps the test's user, who owns the folder. Its C compiler can be slow on a busy machine.
	process, err := Start(varnishd, append([]string{
		"-j", "none", "-F", "-n", filepath.Join(dir, "work"), "-T", "none", "-a", address, "-f", file, "-s", "malloc,32m",
		"-p", "thread_pools=1", "-p", "thread_pool_min=10", "-p", "vsl_space=1M", "-p", "cli_timeout=60",
	}, args...), nil)
	if err != nil {
		t.Fatal(err)
	}
	Own(t, process)
	t.Cleanup(func() { _ = process.Stop() }) // before Own's kill, which would leave its child running
	err = process.Await(func() error {
		connection, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return connection.Close()
	})
	if err != nil {
		t.Fatal(err)
	}
	return "http://" + address
}
