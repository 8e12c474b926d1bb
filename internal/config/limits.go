package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// The limits of what config reads. docs/configuration.md states them.
const (
	// largestFile is for the configuration file, and for a file of certificates.
	largestFile = 4 << 20
	// largestPage is for the error page and for each file of respond, and largestPages for the latter together.
	largestPage, largestPages = 1 << 20, 64 << 20

	mostRoutes   = 10_000
	deepestRoute = 16
	longestValue = 64 << 10
	// mostValues and mostValueBytes count an aliased or inherited value each time that it is used.
	mostValues, mostValueBytes = 500_000, 16 << 20
)

// readLimited reads a regular file of at most limit bytes. Its error leaves the path to the caller, which may have to hide it.
func readLimited(path string, limit int64) ([]byte, error) {
	content, err := readStart(path, limit+1)
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathError.Err
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("want a readable file: %w", err)
	case int64(len(content)) > limit:
		return nil, fmt.Errorf("the file is over the limit of %d MiB", limit>>20)
	}
	return content, nil
}

func readStart(path string, size int64) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	// A pipe could be read only once, and opening it might block.
	if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return io.ReadAll(io.LimitReader(file, size))
}

// read returns a file that a setting names, which may be one of a list.
func (given inputs) read(name, path string, limit int64) ([]byte, error) {
	content, err := readLimited(path, limit)
	if err != nil {
		return nil, given.only(name, path).reject(name, err.Error())
	}
	return content, nil
}

// budget bounds the work that a file causes, which aliases and inheritance can make far larger than the file.
type budget struct{ values, bytes int }

func (b *budget) spend(values, bytes int) { b.values, b.bytes = b.values+values, b.bytes+bytes }

func (b *budget) spent() bool { return b.values > mostValues || b.bytes > mostValueBytes }

const overBudget = "the file is over the limit of 500,000 values or 16 MiB, with each use of an alias or an inherited list counted"
