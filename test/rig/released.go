package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// The releases that today's code must stay compatible with.
const (
	FirstRelease   = "c067c1e"
	ReleasedCommit = "a50e007" // the latest
)

// Releases has their commits, the oldest first.
var Releases = []string{FirstRelease, ReleasedCommit}

// ReleasedSource unpacks a commit from git into a scratch directory.
func ReleasedSource(commit string) (dir string, err error) {
	root, err := ModuleRoot()
	if err != nil {
		return "", err
	}
	dir, err = ScratchDir()
	if err != nil {
		return "", err
	}
	archive := filepath.Join(dir, "source.tar")
	if output, err := exec.Command("git", "-C", root, "archive", "-o", archive, commit).CombinedOutput(); err != nil {
		return "", fmt.Errorf("read commit %s, which needs a clone with its history: %w\n%s", commit, err, output)
	}
	if output, err := exec.Command("tar", "-x", "-f", archive, "-C", dir).CombinedOutput(); err != nil {
		return "", fmt.Errorf("unpack commit %s: %w\n%s", commit, err, output)
	}
	return dir, nil
}

// BuildReleased compiles herdgate at ReleasedCommit, and returns the path of the program.
func BuildReleased() (path string, err error) { return BuildRelease(ReleasedCommit, ".") }

// BuildRelease is Build for a commit. pkg is a folder of that commit, whose layout may differ from this checkout's.
func BuildRelease(commit, pkg string) (path string, err error) {
	source, err := ReleasedSource(commit)
	if err != nil {
		return "", err
	}
	path = filepath.Join(source, "herdgate-"+commit)
	command := exec.Command("go", "build", "-buildvcs=false", fmt.Sprintf("-race=%t", raceEnabled()), "-o", path, pkg)
	command.Dir = source
	command.Env = append(os.Environ(), "GOWORK=off")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build commit %s: %w\n%s", commit, err, output)
	}
	return path, nil
}
