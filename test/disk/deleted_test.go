package disk

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/storage/disk"
	"github.com/herdgate/herdgate/test/rig"
)

func TestNothingIsCalledStoredOnceTheFolderIsDeleted(t *testing.T) {
	t.Parallel()
	s := newSite(t, t.TempDir(), "--memory-size", "0")
	s.get(pathOf(1000, 0), "stored")
	rig.Eventually(t, "the write", func() bool { return s.metric("disk_bytes") > 1000 })
	if err := os.RemoveAll(filepath.Join(s.path, disk.FolderName)); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the error", func() bool { return s.metric("disk_errors_total", "kind", "write") > 0 })
	response, _, err := s.send(http.MethodGet, s.URL+pathOf(1000, 1))
	if err != nil {
		t.Fatal(err)
	}
	if status := response.Header.Get("Cache-Status"); response.StatusCode != http.StatusOK || strings.Contains(status, "; stored") {
		t.Errorf("got %d with %q", response.StatusCode, status)
	}
	s.write(pathOf(1000, 0))
	s.get(pathOf(1000, 0), "fwd=")
	s.restart()
	s.get(pathOf(1000, 1), "stored")
}
