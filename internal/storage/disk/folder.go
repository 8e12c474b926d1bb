package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// FolderName is the tier's folder inside Options.Path. Nothing outside it is changed.
const FolderName = "herdgate-cache"

// folder is the tier's directory, locked against other processes for as long as it is open.
type folder struct {
	*os.Root
	lock *os.File
	// path is absolute.
	path string
}

func openFolder(parent string) (*folder, error) {
	path, err := filepath.Abs(filepath.Join(parent, FolderName))
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("want a directory that this user can write to: %w", err)
	}
	named, err := os.Lstat(path)
	if err != nil {
		return nil, err
	}
	if owner, known := named.Sys().(*syscall.Stat_t); !named.IsDir() || known && int(owner.Uid) != os.Geteuid() {
		return nil, fmt.Errorf("%s is a link or belongs to another user: remove it, or choose another path", path)
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	f := &folder{Root: root, path: path}
	if err := f.claim(path, named); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *folder) claim(path string, named fs.FileInfo) (err error) {
	f.lock, err = f.Open(".")
	if err != nil {
		return err
	}
	if opened, err := f.lock.Stat(); err != nil || !os.SameFile(named, opened) {
		return fmt.Errorf("%s was replaced while it was being opened", path)
	}
	switch err := syscall.Flock(int(f.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
	case errors.Is(err, syscall.EWOULDBLOCK):
		return fmt.Errorf("another process is using %s: give each replica a path of its own", path)
	case err != nil:
		return fmt.Errorf("lock %s: %w", path, err)
	}
	if named.Mode().Perm() != 0o700 {
		return f.lock.Chmod(0o700)
	}
	return nil
}

// isGone reports whether the folder has been deleted, moved or replaced since it was opened.
func (f *folder) isGone() bool {
	named, err := os.Lstat(f.path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	opened, err := f.lock.Stat()
	return err == nil && !os.SameFile(named, opened)
}

func (f *folder) close() {
	// Neither has data to lose, and closing a nil file does nothing.
	_ = f.lock.Close()
	_ = f.Close()
}

func (f *folder) create(name string) (*os.File, error) {
	return f.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
}

// read returns the contents of a regular file of at most limit bytes. Anything else counts as damaged.
func (f *folder) read(name string, limit int64) ([]byte, error) {
	info, err := f.Lstat(name)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%w: %s is not a regular file", errDamaged, name)
	case info.Size() > limit:
		return nil, fmt.Errorf("%w: %s has %d bytes, and the limit is %d", errDamaged, name, info.Size(), limit)
	}
	return f.ReadFile(name)
}

// remove succeeds if the file is absent.
func (f *folder) remove(name string) error {
	if err := f.Remove(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// flush makes new, renamed and removed names durable.
func (f *folder) flush() error { return f.lock.Sync() }
