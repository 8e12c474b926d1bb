package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// release says what to build, and with which tools.
type release struct {
	root, out string
	version   string
	// date is that of every file in an archive or a package, so that one commit gives the same bytes each time.
	date      time.Time
	nfpm, pgo string
}

// write replaces the output directory. build makes a platform's binary at a path.
func (r release) write(platforms []platform, build func(p platform, path string) error) error {
	scratch, err := os.MkdirTemp("", "herdgate-dist-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	if err := os.RemoveAll(r.out); err != nil {
		return err
	}
	if err := os.MkdirAll(r.out, 0o755); err != nil {
		return err
	}
	for _, p := range platforms {
		fmt.Printf("herdgate %s for %s/%s\n", r.version, p.os, p.arch)
		binary := filepath.Join(scratch, "herdgate-"+p.os+"-"+p.arch)
		if err := build(p, binary); err != nil {
			return err
		}
		if err := r.writeArchive(p, binary); err != nil {
			return err
		}
		if p.os == "linux" {
			if err := r.writePackages(p, binary); err != nil {
				return err
			}
		}
	}
	return r.writeChecksums()
}

func (r release) compile(p platform, path string) error {
	// Without the workspace, the modules' versions are those that `go install` would use.
	// The tag leaves out gRPC's debug pages, whose templates keep the linker from dropping unused methods.
	return r.execute([]string{"CGO_ENABLED=0", "GOFLAGS=", "GOWORK=off", "GOOS=" + p.os, "GOARCH=" + p.arch},
		"go", "build", "-trimpath", "-buildvcs=false", "-tags=grpcnotrace", "-pgo="+r.pgo, r.linkerFlags(), "-o", path, ".")
}

func (r release) linkerFlags() string { return "-ldflags=-s -w -X main.stamp=" + r.version }

func (r release) writePackages(p platform, binary string) error {
	out, err := filepath.Abs(r.out)
	if err != nil {
		return err
	}
	variables := []string{
		"ARCH=" + p.arch, "VERSION=" + packageVersion(r.version), "BINARY=" + binary,
		"SOURCE_DATE_EPOCH=" + strconv.FormatInt(r.date.Unix(), 10),
	}
	for _, format := range []string{"deb", "rpm"} {
		if err := r.execute(variables, r.nfpm, "package", "--config", "deploy/nfpm/nfpm.yaml", "--packager", format, "--target", out); err != nil {
			return err
		}
	}
	return nil
}

func (r release) execute(variables []string, program string, args ...string) error {
	command := exec.Command(program, args...)
	command.Dir, command.Env = r.root, append(os.Environ(), variables...)
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", command, err, output)
	}
	return nil
}

// writeChecksums lists every file for `sha256sum --check`.
func (r release) writeChecksums() error {
	files, err := os.ReadDir(r.out)
	if err != nil {
		return err
	}
	var list strings.Builder
	for _, file := range files {
		content, err := os.ReadFile(filepath.Join(r.out, file.Name()))
		if err != nil {
			return err
		}
		fmt.Fprintf(&list, "%x  %s\n", sha256.Sum256(content), file.Name())
	}
	return os.WriteFile(filepath.Join(r.out, "SHA256SUMS"), []byte(list.String()), 0o644)
}
