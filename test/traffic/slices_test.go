package traffic

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// sliceSize is above the size at which a body is kept in chunks.
const sliceSize = 256 << 10

var sliceFlags = []string{"--max-object-size", fmt.Sprint(objectLimit), "--slice-size", fmt.Sprint(sliceSize)}

func video() string { return noise()[:12*sliceSize+100] }

// byteCounter counts the body bytes that an origin writes.
type byteCounter struct {
	http.ResponseWriter
	sent *atomic.Int64
}

func (c byteCounter) Write(data []byte) (int, error) {
	c.sent.Add(int64(len(data)))
	return c.ResponseWriter.Write(data)
}

func countedVideo(sent *atomic.Int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		cacheable(w)
		w.Header().Set("Etag", `"1"`)
		w.Header().Set("Content-Type", "video/mp4")
		http.ServeContent(byteCounter{w, sent}, r, "", time.Time{}, strings.NewReader(video()))
	}
}

// downloadTogether has four clients of each site get the video.
func downloadTogether(t *testing.T, sites ...*site) {
	var herd sync.WaitGroup
	for _, s := range slices.Repeat(sites, 4) {
		request := s.request(http.MethodGet, "/", nil)
		herd.Go(func() {
			if _, body, err := s.fetch(request); err != nil || body != video() {
				t.Errorf("a client got %d bytes and %v, want the %d of the video", len(body), err, len(video()))
			}
		})
	}
	herd.Wait()
}

// beside returns the same site through another proxy.
func (s *site) beside(proxy *rig.Proxy) *site {
	other := newSite(s.t, s.via, s.host)
	other.proxy = proxy
	return other
}

func TestHerdOnAColdSlicedObjectCostsOneRequest(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := ownSite(t, via, "", countedVideo(new(atomic.Int64)), sliceFlags...)
		downloadTogether(t, s)
		s.get("/").want(200, video()).wantCacheStatus("hit")
		s.wantCalls(1)
	})
}

func TestFleetFetchesEachSliceOnce(t *testing.T) {
	t.Parallel()
	var sent atomic.Int64
	flags := append([]string{"--redis-url", rig.TestRedis(t).URL}, sliceFlags...)
	first := ownSite(t, plain, "", countedVideo(&sent), flags...)
	second := first.beside(rig.TestProxy(t, append(plain.flags(t, first.origin.URL), flags...)...))
	first.get("/", "Range", "bytes=-50").want(206, video()[len(video())-50:])
	downloadTogether(t, first, second)
	if want := int64(len(video()) + sliceSize + 49 - 100); sent.Load() != want { // the suffix was asked for before the length was known
		t.Errorf("the origin sent %d bytes, want %d", sent.Load(), want)
	}
}

func TestFleetFetchesRunsOfTheSlicesThatNoReplicaHas(t *testing.T) {
	t.Parallel()
	var sent atomic.Int64
	flags := append([]string{"--redis-url", rig.TestRedis(t).URL, "--origin-concurrency", "1"}, sliceFlags...)
	first := ownSite(t, plain, "", countedVideo(&sent), flags...)
	second := first.beside(rig.TestProxy(t, append(plain.flags(t, first.origin.URL), flags...)...))
	first.get("/", "Range", "bytes=0-10").want(206, video()[:11])
	first.get("/", "Range", fmt.Sprintf("bytes=%d-%[1]d", 3*sliceSize)).want(206, video()[3*sliceSize:][:1])
	second.get("/").want(200, video())
	first.get("/").want(200, video())
	first.wantCalls(4) // slices 0, 3, 1 to 2, and 4 to 12
	if want := int64(len(video())); sent.Load() != want {
		t.Errorf("the origin sent %d bytes, want %d", sent.Load(), want)
	}
}

func TestFleetAsksForTheRestOfARunThatTheOriginShortened(t *testing.T) {
	t.Parallel()
	var sent atomic.Int64
	oneSliceAtATime := func(w http.ResponseWriter, r *http.Request) {
		var first int
		_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &first)
		r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+sliceSize-1))
		countedVideo(&sent)(w, r)
	}
	flags := append([]string{"--redis-url", rig.TestRedis(t).URL}, sliceFlags...)
	first := ownSite(t, plain, "", oneSliceAtATime, flags...)
	second := first.beside(rig.TestProxy(t, append(plain.flags(t, first.origin.URL), flags...)...))
	first.get("/", "Range", "bytes=0-10").want(206, video()[:11])
	downloadTogether(t, first, second)
	if want := int64(len(video())); sent.Load() != want {
		t.Errorf("the origin sent %d bytes, want %d", sent.Load(), want)
	}
}

func TestObjectLargerThanMemoryIsDeliveredInSlices(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", countedVideo(new(atomic.Int64)), append([]string{"--memory-size", "1MiB"}, sliceFlags...)...)
	stalled := s.getAlone("/").wantNext(video()[:100])
	downloadTogether(t, s)
	stalled.want(200, video()[100:])
}

const nginxFiles = `daemon off; master_process off; pid %[1]s/pid; error_log stderr;
events {}
http {
	client_body_temp_path %[1]s; proxy_temp_path %[1]s; fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
	log_format ranges '$uri $status $body_bytes_sent';
	access_log %[1]s/log ranges;
	types { text/html html; }
	server { listen %[2]s; root %[1]s; gzip on; expires 1h; }
}`

func TestCurlSeeksAndResumesInFilesOfNginx(t *testing.T) {
	t.Parallel()
	nginx, curl, dir := rig.Need(t, "nginx"), rig.Need(t, "curl"), t.TempDir()
	address, err := rig.FreeAddress()
	must(t, err)
	page, size := strings.Repeat("<p>text</p>", objectLimit/5), len(video())
	for name, content := range map[string]string{
		"conf": fmt.Sprintf(nginxFiles, dir, address), "video": video(), "page.html": page, "download": video()[:5*sliceSize+7], "ready": "",
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	origin, err := rig.Start(nginx, []string{"-e", "stderr", "-c", filepath.Join(dir, "conf")}, nil)
	must(t, err)
	rig.Own(t, origin)
	fetch := func(arguments ...string) ([]byte, error) {
		return exec.CommandContext(t.Context(), curl, append([]string{"-q", "--silent", "--fail", "--noproxy", "*"}, arguments...)...).Output()
	}
	must(t, origin.Await(func() error { _, err := fetch("http://" + address + "/ready"); return err }))
	proxy := rig.TestProxy(t, append([]string{"--origin", "http://" + address}, sliceFlags...)...)
	want := func(text string, arguments ...string) {
		t.Helper()
		output, err := fetch(arguments...)
		must(t, err)
		wantText(t, fmt.Sprint("curl ", arguments), string(output), text)
	}

	want(video()[size-1024:], "--range", "-1024", proxy.URL+"/video")
	want("", "--continue-at", "-", "--output", filepath.Join(dir, "download"), proxy.URL+"/video")
	download, err := os.ReadFile(filepath.Join(dir, "download"))
	must(t, err)
	wantText(t, "the resumed download", string(download), video())
	want(video(), proxy.URL+"/video")
	// The suffix took one request for the last two slices, and each download two runs.
	wantLog := "/ready 200 0\n"
	for _, sent := range []int{sliceSize + 1023, 4 * sliceSize, 2 * sliceSize, 4 * sliceSize, sliceSize} {
		wantLog += fmt.Sprintf("/video 206 %d\n", sent)
	}
	var log []byte
	rig.Eventually(t, "nginx's log", func() bool {
		log, _ = os.ReadFile(filepath.Join(dir, "log"))
		return bytes.Count(log, []byte("\n")) >= 6
	})
	wantText(t, "nginx's log", string(log), wantLog)

	want(page[10:20], "--range", "10-19", proxy.URL+"/page.html")
	want(page+"gzip", "--compressed", "--write-out", "%header{content-encoding}", proxy.URL+"/page.html")
}
