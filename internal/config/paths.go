package config

import (
	"os"
	"path/filepath"
	"strings"
)

// pathSeparator joins the paths of a list. A path may hold a comma or a space, but not this.
const pathSeparator = "\n"

// readPaths returns the paths in a value, with relative ones starting at directory.
// Commas separate paths, unless there is a file of the whole name.
func readPaths(value, directory string) (all []string) {
	for line := range strings.SplitSeq(value, pathSeparator) {
		if _, err := os.Stat(inDirectory(directory, line)); err == nil && line != "" {
			all = append(all, inDirectory(directory, line))
			continue
		}
		for path := range strings.SplitSeq(line, ",") {
			path = strings.TrimSpace(path)
			if path != "" {
				all = append(all, inDirectory(directory, path))
			}
		}
	}
	return all
}

func inDirectory(directory, path string) string {
	if directory == "" || path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(directory, path)
}

func filePaths(value string) ([]string, bool) {
	all := readPaths(value, "")
	// A key that is pasted in place of its path has several lines too.
	return all, len(all) > 0 && !strings.Contains(value, "\x00") && !strings.Contains(value, "-----BEGIN")
}
