package rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
)

const modulePath = "github.com/herdgate/herdgate"

// The caller may be in any module of the workspace, so the product's is asked for by name.
var moduleRoot = sync.OnceValues(func() (string, error) {
	output, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", modulePath).Output()
	if err != nil {
		return "", fmt.Errorf("find %s: %w: run this inside a checkout of herdgate", modulePath, err)
	}
	return strings.TrimSpace(string(output)), nil
})

// ModuleRoot returns the top directory of the checkout.
func ModuleRoot() (string, error) { return moduleRoot() }

// Build compiles a main package of this module, such as "." or "./origin-stub",
// into dir and returns the path of the program. It has the race detector if the caller has.
func Build(dir, pkg string) (path string, err error) {
	root, err := ModuleRoot()
	if err != nil {
		return "", err
	}
	name := filepath.Base(pkg)
	if name == "." {
		name = "herdgate"
	}
	path, err = filepath.Abs(filepath.Join(dir, name))
	if err != nil {
		return "", err
	}
	command := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", fmt.Sprintf("-race=%t", raceEnabled()), "-o", path, pkg)
	command.Dir = root
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build %s: %w\n%s", pkg, err, output)
	}
	return path, nil
}

func raceEnabled() bool {
	info, found := debug.ReadBuildInfo()
	return found && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
