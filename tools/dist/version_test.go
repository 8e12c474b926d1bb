package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func output(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), rig.Need(t, program), args...)
	command.Dir = dir
	text, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, text)
	}
	return strings.TrimSpace(string(text))
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// repository has one commit, with the files that make `git archive` record it.
func repository(t *testing.T) string {
	rig.Need(t, "git")
	for name, value := range map[string]string{
		"GIT_CONFIG_GLOBAL": os.DevNull, "GIT_COMMITTER_DATE": "2026-01-02T03:04:05Z",
		"GIT_AUTHOR_NAME": "test", "GIT_COMMITTER_NAME": "test", "EMAIL": "test@example.com",
	} {
		t.Setenv(name, value)
	}
	root := t.TempDir()
	output(t, ".", "sh", "-ec", `mkdir -p "$0/tools/dist"; cp .gitattributes archived "$0/tools/dist"`, root)
	if !strings.HasPrefix(string(must(os.ReadFile("archived"))), "$Format:") {
		t.Skip("this tree is itself from git archive")
	}
	output(t, root, "sh", "-ec", "git init -q; git add .; git commit -qm first")
	return root
}

func TestTheVersionOfEachKindOfTree(t *testing.T) {
	const later, unpack = "git commit -qm later --allow-empty", "mkdir tree; git archive HEAD | tar -xC tree"
	for name, c := range map[string]struct{ script, tree, want string }{
		"no tag":                  {"", ".", "v0.0.0+20260102030405.COMMIT"},
		"tagged":                  {"git tag v1.2.3", ".", "v1.2.3"},
		"a release candidate":     {"git tag -am rc v1.2.3-rc.1", ".", "v1.2.3-rc.1"},
		"after a tag":             {"git tag v1.2.3; " + later, ".", "v1.2.3+20260102030405.COMMIT"},
		"dirty":                   {"git tag v1.2.3; touch new.go", ".", "v1.2.3+20260102030405.COMMIT.dirty"},
		"a tag that is no semver": {"git tag v1_old", ".", "v0.0.0+20260102030405.COMMIT"},
		"a worktree":              {"git tag v1.2.3; git worktree add -q tree", "tree", "v1.2.3"},
		"a tarball of a tag":      {"git tag v1.2.3; " + unpack, "tree", "v1.2.3"},
		"a tarball with no tag":   {unpack, "tree", "v0.0.0+20260102030405.COMMIT"},
		"a copy without git":      {"git tag v1.2.3; mkdir tree; cp -R tools tree", "tree", "v0.0.0-unknown"},
	} {
		t.Run(name, func(t *testing.T) {
			root := repository(t)
			output(t, root, "sh", "-ec", c.script)
			want := strings.ReplaceAll(c.want, "COMMIT", output(t, root, "git", "rev-parse", "--short", "HEAD"))
			if got := must(readSource(filepath.Join(root, c.tree))).version(); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
}

func TestDpkgAndRpmSortVersionsFromOldToNew(t *testing.T) {
	versions := []string{
		"v0.0.0-unknown", "v0.0.0+20260102030405.fffffff", "v0.0.0+20260102030405.fffffff.dirty", "v0.0.0+20260102030406.0000000",
		"v1.2.3-rc.1", "v1.2.3-rc.1+20260102030405.abcdef0", "v1.2.3-rc.2", "v1.2.3", "v1.2.3+20260102030405.abcdef0", "v1.2.4",
	}
	for i := range len(versions) - 1 {
		older, newer := packageVersion(versions[i]), packageVersion(versions[i+1])
		output(t, ".", "dpkg", "--validate-version", older)
		output(t, ".", "dpkg", "--compare-versions", older+"-1", "lt", newer+"-1")
		if order := output(t, ".", "rpm", "--eval", "%{lua:print(rpm.vercmp('"+older+"', '"+newer+"'))}"); order != "-1" {
			t.Errorf("rpm compares %s with %s as %s", older, newer, order)
		}
	}
}

func TestBadArgumentsNameTheCause(t *testing.T) {
	for _, c := range []struct{ platforms, version, want string }{
		{"linux", "1.0.0", `a platform is "linux"`},
		{"", "1.0.0", "no platform is named"},
		{"linux/amd64", "latest", `the version is "latest"`},
		{"linux/z80", "1.0.0", "unsupported GOOS/GOARCH pair linux/z80"},
	} {
		err := run(release{root: "../..", out: t.TempDir(), pgo: "off"}, c.platforms, c.version)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
