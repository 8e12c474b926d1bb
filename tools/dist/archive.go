package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// member is a file of an archive, and where it comes from.
type member struct {
	name, source string
	mode         int64
}

func (r release) members(p platform, binary string) ([]member, error) {
	text := func(name, source string) member { return member{name, filepath.Join(r.root, source), 0o644} }
	members := []member{
		{"herdgate", binary, 0o755},
		text("README.md", "README.md"),
		text("herdgate.yaml", "deploy/systemd/herdgate.yaml"),
		text("completions/herdgate.bash", "internal/operate/completion/scripts/herdgate.bash"),
		text("completions/_herdgate", "internal/operate/completion/scripts/herdgate.zsh"),
		text("completions/herdgate.fish", "internal/operate/completion/scripts/herdgate.fish"),
	}
	if p.os == "linux" {
		members = append(members, text("herdgate.service", "deploy/systemd/herdgate.service"))
	}
	err := fs.WalkDir(os.DirFS(r.root), "docs", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			members = append(members, text(path, path))
		}
		return err
	})
	return members, err
}

// writeArchive writes a .tar.gz that unpacks into one directory of the same name.
func (r release) writeArchive(p platform, binary string) error {
	name := fmt.Sprintf("herdgate_%s_%s_%s", strings.TrimPrefix(r.version, "v"), p.os, p.arch)
	members, err := r.members(p, binary)
	if err != nil {
		return err
	}
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	archive := tar.NewWriter(compressor)
	for _, file := range members {
		content, err := os.ReadFile(file.source)
		if err != nil {
			return err
		}
		header := &tar.Header{Name: name + "/" + file.name, Mode: file.mode, Size: int64(len(content)), ModTime: r.date}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(content); err != nil {
			return err
		}
	}
	if err := errors.Join(archive.Close(), compressor.Close()); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(r.out, name+".tar.gz"), packed.Bytes(), 0o644)
}
