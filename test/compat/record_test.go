//go:build upgrade

package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"golang.org/x/tools/go/gcexportdata"

	"github.com/herdgate/herdgate/test/rig"
)

var record = flag.Bool("record", false, "rewrite testdata from the released commit")

func TestRecord(t *testing.T) {
	if !*record {
		t.Skip("rewrites testdata, so it needs -record")
	}
	const release = rig.ReleasedCommit
	for _, pkg := range loadPublicPackages(t, must(rig.ReleasedSource(release))(t)) {
		var data bytes.Buffer
		// With an empty file set, no path of the recording machine is written.
		if err := gcexportdata.Write(&data, token.NewFileSet(), pkg); err != nil {
			t.Fatal(err)
		}
		save(t, exportFile(release, pkg), data.Bytes())
	}
	binary := releasedBinary(t, release)
	saveLines(t, recording(release, metricsFile), metricLines(t, release, binary))
	saveLines(t, recording(release, fleetKeysFile), fleetKeys(t, binary))

	server := rig.TestRedis(t)
	proxy := startProxy(t, binary, startOrigin(t, 1), append([]string{"--redis-url", server.URL, "--namespace", recordedNamespace, "--memory-size", "0"}, sliceFlags...)...)
	awaitFleet(t, proxy)
	writeAllAndStop(t, proxy, "redis")
	save(t, recording(release, redisFile), append(must(json.MarshalIndent(readKeys(t, server), "", " "))(t), '\n'))

	// A disk from the future is not trusted, so this one is written by a clock that is ten years behind.
	skewed, folder := must(rig.BuildRelease(release, "./internal/fleettest/skewed"))(t), recording(release, diskFolder)
	if err := errors.Join(os.RemoveAll(folder), os.Mkdir(folder, 0o755)); err != nil {
		t.Fatal(err)
	}
	writeAllAndStop(t, startOnDisk(t, skewed, startOrigin(t, 1), folder, "--memory-size", "0", "--clock-offset", "-87600h"), "disk")
}

func writeAllAndStop(t *testing.T, proxy *rig.Proxy, tier string) {
	writeEntries(t, proxy, tier)
	writePersonalEntries(t, proxy, tier)
	writeSlices(t, proxy)
	stop(t, proxy)
}

func readKeys(t *testing.T, server *rig.Redis) (keys []redisKey) {
	connection := redis.NewClient(&redis.Options{Addr: server.Address})
	defer func() { _ = connection.Close() }()
	for _, name := range slices.Sorted(slices.Values(must(connection.Keys(t.Context(), "*").Result())(t))) {
		key := redisKey{Name: name, Hash: map[string][]byte{}}
		switch kind := must(connection.Type(t.Context(), name).Result())(t); kind {
		case "hash":
			for field, value := range must(connection.HGetAll(t.Context(), name).Result())(t) {
				key.Hash[field] = []byte(value)
			}
		case "list":
			key.List = must(connection.LRange(t.Context(), name, 0, -1).Result())(t)
		default:
			t.Fatalf("%s is a %s, which the recording cannot hold", name, kind)
		}
		keys = append(keys, key)
	}
	return keys
}

func saveLines(t *testing.T, file string, lines []string) {
	slices.Sort(lines)
	save(t, file, []byte(strings.Join(slices.Compact(lines), "\n")+"\n"))
}

func save(t *testing.T, file string, data []byte) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(file, data, 0o644)); err != nil {
		t.Fatal(err)
	}
}
