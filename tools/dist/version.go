package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// archivedFile is filled in by `git archive`, and so in the source tarballs that forges make.
const archivedFile = "tools/dist/archived"

var (
	semanticVersion = regexp.MustCompile(`^v\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.]+)?$`)
	// distance is what `git describe` adds to a tag for a later commit.
	distance = regexp.MustCompile(`-\d+-g[0-9a-f]+$`)
)

// source is what is known of the tree being built. It is zero if nothing is.
type source struct {
	commit    string
	committed time.Time
	described string // by `git describe`; empty without a tag
	dirty     bool
}

func readSource(root string) (source, error) {
	// A worktree's .git is a file. Without either, git might describe some enclosing repository.
	if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
		line, err := os.ReadFile(filepath.Join(root, archivedFile))
		return parseSource(string(line)), err
	}
	line, err := git(root, "log", "-1", "--no-show-signature", "--format=%h %ct %(describe:tags,match=v[0-9]*)")
	if err != nil {
		return source{}, err
	}
	s := parseSource(line)
	changes, err := git(root, "status", "--porcelain")
	s.dirty = changes != ""
	return s, err
}

// parseSource reads a commit, its time and perhaps its description.
func parseSource(line string) source {
	fields := append(strings.Fields(line), "", "", "")
	seconds, err := strconv.ParseInt(fields[1], 10, 64)
	if err != nil { // the placeholders were not filled in
		return source{}
	}
	return source{commit: fields[0], committed: time.Unix(seconds, 0).UTC(), described: fields[2]}
}

func git(root string, args ...string) (string, error) {
	command := exec.Command("git", append([]string{"-C", root}, args...)...)
	command.Stderr = os.Stderr
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("git %s: %w", args[0], err)
	}
	return string(output), nil
}

// version is the tag of a clean, tagged commit. Any other tree adds its commit's time and name
// to the last tag, so that package managers sort it after that release and before the next.
func (s source) version() string {
	if s.commit == "" {
		return "v0.0.0-unknown"
	}
	tag := distance.ReplaceAllString(s.described, "")
	switch {
	case !semanticVersion.MatchString(tag) || strings.Contains(tag, "+"):
		tag = "v0.0.0"
	case tag == s.described && !s.dirty:
		return tag
	}
	version := tag + "+" + s.committed.Format("20060102150405") + "." + s.commit
	if s.dirty {
		version += ".dirty"
	}
	return version
}

// givenVersion checks a version that the user typed, with or without its v.
func givenVersion(text string) (string, error) {
	version := "v" + strings.TrimPrefix(text, "v")
	if !semanticVersion.MatchString(version) {
		return "", fmt.Errorf("the version is %q: want one such as v1.2.3 or v1.2.3-rc.1", text)
	}
	return version, nil
}

// packageVersion spells a version for dpkg and rpm. Both reserve the dash, and sort a tilde before the release.
func packageVersion(version string) string {
	return strings.ReplaceAll(strings.TrimPrefix(version, "v"), "-", "~")
}
