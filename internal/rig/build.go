package rig

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
)

var moduleRoot = sync.OnceValues(func() (string, error) {
	output, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOMOD: %w", err)
	}
	goMod := strings.TrimSpace(string(output))
	if goMod == "" || goMod == os.DevNull {
		return "", errors.New("no go.mod here or above: run this inside a checkout of herdgate")
	}
	return filepath.Dir(goMod), nil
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
	if path, err = filepath.Abs(filepath.Join(dir, name)); err != nil {
		return "", err
	}
	command := exec.Command("go", "build", "-buildvcs=false", fmt.Sprintf("-race=%t", raceEnabled()), "-o", path, pkg)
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
