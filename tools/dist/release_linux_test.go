package main

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func expectLines(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("no %s in:\n%s", pattern, text)
		}
	}
}

// Cross builds take minutes, and so does compressing a binary under the race detector.
// So this release holds a script that runs a binary linked from what other tests have compiled.
func TestARelease(t *testing.T) {
	r := release{root: "../..", out: t.TempDir(), version: "v1.2.3-rc.1", date: time.Unix(1e9, 0), nfpm: rig.Need(t, "nfpm")}
	binary := filepath.Join(t.TempDir(), "herdgate")
	output(t, r.root, "go", "build", "-buildvcs=false", r.linkerFlags(), "-o", binary, ".")
	script := []byte("#!/bin/sh\nexec '" + binary + "' \"$@\"\n")
	if err := r.write([]platform{{"linux", runtime.GOARCH}}, func(_ platform, path string) error { return os.WriteFile(path, script, 0o600) }); err != nil {
		t.Fatal(err)
	}
	file := func(t *testing.T, pattern string) string {
		found := must(filepath.Glob(filepath.Join(r.out, pattern)))
		if len(found) != 1 {
			t.Fatalf("%s matches %q", pattern, found)
		}
		return found[0]
	}

	t.Run("is stamped with its version", func(t *testing.T) {
		expectLines(t, output(t, ".", binary, "--version"), `^herdgate v1.2.3-rc.1$`)
	})
	t.Run("has a checksum for each file", func(t *testing.T) {
		expectLines(t, output(t, r.out, "sha256sum", "--check", "--strict", "SHA256SUMS"), `\.deb: OK$`, `\.rpm: OK$`, `\.tar\.gz: OK$`)
	})
	t.Run("has an archive with an executable and a valid example file", func(t *testing.T) {
		dir := t.TempDir()
		expectLines(t, output(t, dir, "tar", "-xvzf", file(t, "*.tar.gz")), `/completions/herdgate.bash$`, `/completions/_herdgate$`, `/completions/herdgate.fish$`, `/docs/lab/stampede.svg$`)
		expectLines(t, output(t, filepath.Join(dir, "herdgate_1.2.3-rc.1_linux_"+runtime.GOARCH), "sh", "-c", "./herdgate config check herdgate.yaml"), "is valid")
	})
	t.Run("has a deb with conffiles and private places for secrets", func(t *testing.T) {
		deb := file(t, "*.deb")
		expectLines(t, output(t, ".", "dpkg-deb", "--info", deb, "control", "conffiles", "preinst", "postinst", "prerm", "postrm"),
			`^Version: 1.2.3~rc.1-1$`, `^Architecture: `+runtime.GOARCH+`$`, `^/etc/herdgate/herdgate.yaml$`, `^/etc/herdgate/herdgate.env$`)
		expectLines(t, output(t, ".", "dpkg-deb", "--contents", deb),
			`^-rw------- root/root .*/etc/herdgate/herdgate.env$`, `^drwxr-x--- root/herdgate .*/etc/herdgate/tls/$`,
			`^-rw-r--r-- root/root .*/usr/lib/systemd/system/herdgate.service$`, `/zsh/vendor-completions/_herdgate$`,
			`^-rw-r--r-- root/root .*/doc/herdgate/docs/cli.md$`, `/doc/herdgate/docs/lab/stampede.svg$`)
	})
	t.Run("has a deb with an executable and a valid example file", func(t *testing.T) {
		dir := t.TempDir()
		output(t, dir, "dpkg-deb", "--extract", file(t, "*.deb"), ".")
		expectLines(t, output(t, dir, "sh", "-c", "usr/bin/herdgate config check etc/herdgate/herdgate.yaml"), "is valid")
	})
	t.Run("has an rpm with the same", func(t *testing.T) {
		format := `%{VERSION}-%{RELEASE}\n[%{FILEMODES:perms} %{FILEGROUPNAME} %{FILEFLAGS:fflags} %{FILENAMES}\n]%{PREIN}`
		expectLines(t, output(t, ".", "rpm", "--dbpath", t.TempDir(), "--query", "--queryformat", format, "--package", file(t, "*.rpm")),
			`^1.2.3~rc.1-1$`, `^-rwxr-xr-x root  /usr/bin/herdgate$`, `^-rw-r--r-- root cn /etc/herdgate/herdgate.yaml$`,
			`^-rw------- root cn /etc/herdgate/herdgate.env$`, `^drwxr-x--- herdgate  /etc/herdgate/tls$`, `/zsh/site-functions/_herdgate$`, `useradd`)
	})
}
