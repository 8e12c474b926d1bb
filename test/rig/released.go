package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// ReleasedCommit is the release that today's code must stay compatible with.
const ReleasedCommit = "c067c1e"

// ReleasedSource unpacks ReleasedCommit from git into a scratch directory.
func ReleasedSource() (dir string, err error) {
	root, err := ModuleRoot()
	if err != nil {
		return "", err
	}
	if dir, err = ScratchDir(); err != nil {
		return "", err
	}
	archive := filepath.Join(dir, "source.tar")
	if output, err := exec.Command("git", "-C", root, "archive", "-o", archive, ReleasedCommit).CombinedOutput(); err != nil {
		return "", fmt.Errorf("read commit %s, which needs a clone with its history: %w\n%s", ReleasedCommit, err, output)
	}
	if output, err := exec.Command("tar", "-x", "-f", archive, "-C", dir).CombinedOutput(); err != nil {
		return "", fmt.Errorf("unpack commit %s: %w\n%s", ReleasedCommit, err, output)
	}
	return dir, nil
}

// BuildReleased compiles herdgate at ReleasedCommit, as Build compiles this
// checkout, and returns the path of the program.
func BuildReleased() (path string, err error) {
	source, err := ReleasedSource()
	if err != nil {
		return "", err
	}
	path = filepath.Join(source, "herdgate-"+ReleasedCommit)
	command := exec.Command("go", "build", "-buildvcs=false", fmt.Sprintf("-race=%t", raceEnabled()), "-o", path, ".")
	command.Dir = source
	command.Env = append(os.Environ(), "GOWORK=off")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build commit %s: %w\n%s", ReleasedCommit, err, output)
	}
	return path, nil
}
