package disk

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestAFileThatIsTooLargeOrNotRegularIsNotRead(t *testing.T) {
	f, err := openFolder(t.TempDir())
	succeed(t, err)
	defer f.close()
	huge, err := f.create(journalName)
	succeed(t, err)
	succeed(t, errors.Join(huge.Truncate(1<<40), huge.Close(), syscall.Mkfifo(filepath.Join(f.path, "pipe"), 0o600)))

	j := &journal{tier: &Tier{folder: f}}
	if err := j.restore(); !errors.Is(err, errDamaged) || !strings.Contains(err.Error(), "the limit is") {
		t.Errorf("a journal of 1 TiB: %v", err)
	}
	if _, err := f.read("pipe", maxIndexSize); !errors.Is(err, errDamaged) {
		t.Errorf("a pipe: %v", err)
	}
	if _, err := f.read("absent", maxIndexSize); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("an absent file: %v", err)
	}
}
