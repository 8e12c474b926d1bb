package compat

import (
	"os"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

const diskFolder = "disk"

// startOnDisk gives the origin a name, because the disk tier starts empty when the address of an origin without one changes.
func startOnDisk(t *testing.T, binary string, o *origin, folder string, args ...string) *rig.Proxy {
	file := writeFile(t, "origins: {shop: {servers: ["+o.URL+"]}}")
	args = append(args, "--config", file, "--disk-path", folder, "--disk-size", "8MiB")
	return startProxy(t, binary, &origin{URL: "shop"}, append(args, sliceFlags...)...)
}

func startOnRecordedDisk(t *testing.T, release string, args ...string) *rig.Proxy {
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS(recording(release, diskFolder))); err != nil {
		t.Fatal(err)
	}
	return startOnDisk(t, rig.Binary(t, "."), startOrigin(t, 2), folder, args...)
}

func TestReleasedDiskIsServedAndItsPurgesObeyed(t *testing.T) {
	t.Parallel()
	proxy := startOnRecordedDisk(t, second)
	checkEntries(t, proxy)
	checkSlices(t, proxy)
}
