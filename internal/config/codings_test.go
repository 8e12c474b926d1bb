package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCompressTakesASwitchOrAList(t *testing.T) {
	for value, want := range map[string]string{
		"": "", "off": "", "FALSE": "", "0": "", "on": "br,zstd,gzip", "true": "br,zstd,gzip", "gzip": "gzip", "ZSTD, br": "zstd,br", "gzip br,": "gzip,br",
	} {
		s, _, err := Load([]string{"--origin", "a:1"}, []string{"HERDGATE_COMPRESS=" + value})
		if got := strings.Join(s.Compress, ","); err != nil || got != want {
			t.Errorf("%q gave %q, %v; want %q", value, got, err, want)
		}
	}
}

func TestAMistakeInCompressIsNamed(t *testing.T) {
	for value, want := range map[string]string{
		"brotli,gzip": `did you mean "br,gzip"?`, "gzip, deflate, br": `did you mean "gzip,br"?`, "gzip;br": `did you mean "gzip,br"?`,
		"none": `did you mean "off"?`, "on,gzip": "a list from br, zstd and gzip", "lz4": "a list from", ",": "a list from",
	} {
		if _, _, err := Load([]string{"--origin", "a:1", "--compress", value}, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", value, err, want)
		}
	}
}

func TestCompressReplacesWhatItInherits(t *testing.T) {
	path := filepath.Join(t.TempDir(), "herdgate.yaml")
	text := "origin: a:1\napp: django\ncompress: [zstd, gzip]\nroutes:\n  - match: {path: /a/*}\n    compress: off\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s, _, err := Load([]string{"--config", path}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if top, route := strings.Join(s.Compress, ","), s.Routes[0].Settings.Compress; top != "zstd,gzip" || len(route) != 0 {
		t.Errorf("the top level has %q and the route %q", top, route)
	}
}
