package traffic

import (
	"compress/gzip"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

var longPage = strings.Repeat("<p>Compressible text.</p>\n", 400)

// gzipOnRequest is an origin that compresses for those who ask.
func gzipOnRequest(w http.ResponseWriter, r *http.Request) {
	cacheable(w)
	w.Header().Set("Content-Type", "text/html")
	w.Header().Set("Vary", "Accept-Encoding")
	if !strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		put(w, longPage)
		return
	}
	w.Header().Set("Content-Encoding", "gzip")
	writer := gzip.NewWriter(w)
	put(writer, longPage)
	_ = writer.Close()
}

// curl decodes with the reference libraries, not with those that compressed.
func TestCurlDecodesEveryCoding(t *testing.T) {
	t.Parallel()
	curl := rig.Need(t, "curl")
	if features, _ := exec.Command(curl, "--version").Output(); !strings.Contains(string(features), "brotli") || !strings.Contains(string(features), "zstd") {
		t.Skip("this curl lacks brotli or zstd")
	}
	s := ownSite(t, plain, "", gzipOnRequest, "--compress", "on")
	s.get("/").want(200, longPage)
	for _, coding := range []string{"br", "zstd", "gzip"} {
		output, err := exec.Command(curl, "--silent", "--noproxy", "*", "--compressed", "--include",
			"--header", "Host: "+s.host, "--header", "Accept-Encoding: "+coding, s.proxy.URL).Output()
		head, body, _ := strings.Cut(string(output), "\r\n\r\n")
		if err != nil || !strings.Contains(head, "Content-Encoding: "+coding) || body != longPage {
			t.Errorf("%s: %v, %d bytes after\n%s", coding, err, len(body), head)
		}
	}
	s.wantCalls(1)
}

func TestReplicasThatDifferInCompressGiveOnlyAcceptedCodings(t *testing.T) {
	t.Parallel()
	redis := rig.RedisURL(t)
	off := ownSite(t, plain, "", gzipOnRequest, "--redis-url", redis)
	on := newSite(t, plain, off.host)
	on.proxy = rig.TestProxy(t, "--origin", off.origin.URL, "--redis-url", redis, "--compress", "on")

	off.get("/", "Accept-Encoding", "gzip").wantField("Content-Encoding", "gzip")
	on.get("/").want(200, longPage)
	on.get("/", "Accept-Encoding", "zstd").wantField("Content-Encoding", "zstd")
	off.get("/", "Accept-Encoding", "zstd").want(200, longPage).wantField("Content-Encoding", "")
	off.get("/", "Accept-Encoding", "gzip").wantField("Content-Encoding", "gzip")
	off.wantCalls(2)
}
