package traffic

import (
	"bytes"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// transcript collects what is written to it from several goroutines.
type transcript struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (r *transcript) Write(data []byte) (int, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.text.Write(data)
}

func (r *transcript) String() string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.text.String()
}

// monitor records every command that a Redis server runs from now on.
func monitor(t *testing.T, redis *rig.Redis) *transcript {
	conn, err := net.Dial("tcp", strings.TrimSuffix(strings.TrimPrefix(redis.URL, "redis://"), "/0"))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, "MONITOR\r\n")
	must(t, err)
	wantNext(t, conn, "+OK\r\n")
	commands := &transcript{}
	go func() { _, _ = io.Copy(commands, conn) }()
	return commands
}

func folderText(t *testing.T, folder string) (text string) {
	must(t, filepath.WalkDir(folder, func(path string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		text += string(data)
		return err
	}))
	return text
}

func TestSecretsAreNeitherStoredNorShown(t *testing.T) {
	t.Parallel()
	redis, folder := rig.TestRedis(t), t.TempDir()
	commands := monitor(t, redis)
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "s-maxage=600")
		switch {
		case r.Method == http.MethodPost:
			w.Header().Set("Location", "/private?key=hunter2location")
			w.WriteHeader(http.StatusSeeOther)
		case r.URL.Path == "/private":
			w.Header().Set("Cache-Control", "private")
		case r.URL.Path == "/broken":
			panic(http.ErrAbortHandler)
		default:
			w.Header().Set("Vary", "Cookie, Authorization")
		}
	}, "--redis-url", redis.URL, "--disk-path", folder, "--disk-size", "8MiB", "--trusted-proxies", "127.0.0.1", "--purge-from", "127.0.0.1",
		"--cookie-key", "member", "--purge-parameters", "_rsc", "--access-log", "--log-level", "debug")
	rig.Eventually(t, "Redis", func() bool { up, _ := s.proxy.Metric("herdgate_redis_up"); return up == 1 })

	s.get("/page", "X-Forwarded-Access-Token", "hunter2forwarded").wantStatus(200)
	s.get("/page", "Authorization", "Bearer hunter2bearer").wantStatus(200)
	s.get("/page", "Cookie", "member=hunter2keyed").wantStatus(200)
	s.get("/page", "Cookie", "other=hunter2varied").wantStatus(200)
	s.get("/broken?token=hunter2broken").wantStatus(502)
	for range 20 { // often enough for the hottest keys
		s.get("/private?token=hunter2query").wantStatus(200)
		s.get("/private?_wpnonce=hunter2nonce").wantStatus(200)
	}
	s.send(s.request(http.MethodPost, "/form?token=hunter2post", nil)).wantStatus(303)
	s.send(s.request(http.MethodPost, "/reset/MQ/hunter2path0123456789/", nil)).wantStatus(303)
	s.send(s.request("PURGE", "/private?token=hunter2purge", nil)).wantStatus(200)

	places := map[string]string{}
	for _, route := range []string{"/entries?url=http://shop.test/page", "/status", "/hot", "/advice", "/metrics"} {
		response, err := s.client.Get(s.proxy.AdminURL + route)
		must(t, err)
		places[route] = (&reply{response, t}).wantStatus(200).rest()
	}
	must(t, s.proxy.Stop())
	_, err := redis.Do("ECHO", "the end")
	must(t, err)
	rig.Eventually(t, "the last command", func() bool { return strings.Contains(commands.String(), "the end") })
	places["Redis"], places["the disk"], places["the log"] = commands.String(), folderText(t, folder), s.proxy.Output()

	for _, place := range []string{"Redis", "the disk", "the log", "/entries?url=http://shop.test/page"} {
		if !strings.Contains(places[place], "shop.test/page") {
			t.Errorf("%s does not have the stored page, so it proves nothing", place)
		}
	}
	for place, text := range places {
		if found := regexp.MustCompile(`hunter2[a-z]+`).FindAllString(text, 10); found != nil {
			t.Errorf("%s has %q", place, found)
		}
	}
}
