package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// logged is a store and what it has logged.
type logged struct {
	*Store
	mutex sync.Mutex
	lines strings.Builder
}

func (l *logged) Write(line []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.lines.Write(line)
}

func (l *logged) output() string {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.lines.String()
}

// openLogged does not wait for Redis.
func openLogged(t *testing.T, url string) *logged {
	t.Helper()
	l := &logged{}
	var err error
	l.Store, err = Open(Options{MemorySize: 1 << 20, RedisURL: url, Logger: slog.New(slog.NewTextHandler(l, nil))})
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func do(t testing.TB, server *rig.Redis, command ...string) string {
	t.Helper()
	reply, err := server.Do(command...)
	must(t, err)
	return reply
}

// miss does in Redis what a cache miss does.
func miss(t testing.TB, s *Store, key string) {
	claim := s.Claim(t.Context(), Query{Key: key, Fields: http.Header{}, Lease: time.Second})
	s.Finish(t.Context(), claim, Result{Entry: NewEntry(response(s, key, "body", "", nil), s.Stamp())})
}

// wantProblem makes misses until errors of a kind have been counted, and checks that the operator is told once.
func (l *logged) wantProblem(t *testing.T, kind string) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Log(l.Stats().RedisErrors, "\n", l.output())
		}
	}()
	misses := 0
	rig.Eventually(t, "errors of the kind "+kind, func() bool {
		misses++
		miss(t, l.Store, fmt.Sprint("http://h/", misses))
		stats := l.Stats()
		return stats.RedisErrors[kind] >= 3 && strings.Contains(l.output(), "kind="+kind) &&
			slices.ContainsFunc(stats.RedisProblems, func(p RedisProblem) bool { return p.Kind == kind && p.Remedy != "" })
	})
	if output := l.output(); strings.Count(output, "kind="+kind) != 1 || !strings.Contains(output, "remedy=") || strings.Contains(output, "hunter2") {
		t.Errorf("want one line for %s, with a remedy and no password", kind)
	}
}

func TestARedisThatStartsToRefuseIsReported(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		kind     string
		commands []string
	}{
		"full":                  {"oom", []string{"CONFIG SET maxmemory 1"}},
		"too few replicas":      {"noreplicas", []string{"CONFIG SET min-replicas-to-write 1"}},
		"no scripts":            {"noperm", []string{"ACL SETUSER default -evalsha"}},
		"no command in scripts": {"noperm", []string{"ACL SETUSER default -set"}},
		"no publishing":         {"noperm", []string{"ACL SETUSER default -publish"}},
		"no subscribing":        {"noperm", []string{"ACL SETUSER default -subscribe", "CLIENT KILL TYPE pubsub"}},
		"no keys":               {"noperm", []string{"ACL SETUSER default resetkeys"}},
		"a foreign key":         {"wrongtype", []string{"SET herdgate:{log}:purges text"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.TestRedis(t)
			s := openLogged(t, server.URL)
			rig.Eventually(t, "Redis", s.Sharing)
			for _, command := range c.commands {
				do(t, server, strings.Fields(command)...)
			}
			s.wantProblem(t, c.kind)
		})
	}
}

func TestAURLThatDoesNotFitTheServerIsReported(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ kind, url, flags string }{
		"no password":           {"auth", "redis://%s", "--requirepass secret"},
		"a wrong password":      {"auth", "redis://:hunter2@%s", "--requirepass secret"},
		"no such database":      {"topology", "redis://%s/99", ""},
		"not a Cluster":         {"topology", "redis://%s?cluster=true", ""},
		"not a sentinel":        {"topology", "redis://%s?master_name=m", ""},
		"scripts disabled":      {"topology", "redis://%s", "--rename-command evalsha hidden"},
		"AUTH and HELLO absent": {"topology", "redis://:hunter2@%s", "--rename-command auth hidden --rename-command hello hidden2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			openLogged(t, fmt.Sprintf(c.url, rig.TestRedis(t, strings.Fields(c.flags)...).Address)).wantProblem(t, c.kind)
		})
	}
}

func TestAURLOfARedisReplicaIsReported(t *testing.T) {
	t.Parallel()
	host, port, _ := strings.Cut(rig.TestRedis(t).Address, ":")
	openLogged(t, rig.TestRedis(t, "--replicaof", host, port).URL).wantProblem(t, "readonly")
}

func TestARedisThatCannotSaveIsReported(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	server := rig.TestRedis(t, "--dir", dir, "--save", "3600", "1")
	must(t, os.RemoveAll(dir))
	do(t, server, "BGSAVE")
	openLogged(t, server.URL).wantProblem(t, "misconf")
}

// inBackground runs a command that blocks Redis until the test ends.
func inBackground(t *testing.T, server *rig.Redis, command ...string) {
	var running sync.WaitGroup
	running.Go(func() { _, _ = server.Do(command...) })
	t.Cleanup(func() {
		server.Kill()
		running.Wait()
	})
}

func TestARedisBlockedByAScriptIsReported(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t, "--busy-reply-threshold", "10")
	s := openLogged(t, server.URL)
	inBackground(t, server, "EVAL", "local start = redis.call('TIME')[1] while redis.call('TIME')[1] - start < 30 do end", "0")
	s.wantProblem(t, "busy")
}

func TestARedisThatIsLoadingIsReported(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t, "--enable-debug-command", "local", "--key-load-delay", "1000", "--loading-process-events-interval-bytes", "1024")
	s := openLogged(t, server.URL)
	do(t, server, "DEBUG", "POPULATE", "30000")
	inBackground(t, server, "DEBUG", "RELOAD")
	s.wantProblem(t, "loading")
}

func TestARedisWithoutAFreeConnectionIsReported(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	open(t, 0, server.URL)
	do(t, server, "CONFIG", "SET", "maxclients", "1")
	openLogged(t, server.URL).wantProblem(t, "connection")
}

func TestARedisThatHasStoppedIsReported(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := openLogged(t, server.URL)
	server.Kill()
	s.wantProblem(t, "connection")
}

func TestAHealthyRedisGivesNoErrorReplies(t *testing.T) {
	t.Parallel()
	s := openLogged(t, rig.TestRedis(t).URL)
	rig.Eventually(t, "Redis", s.Sharing)
	miss(t, s.Store, "http://h/k")
	s.read(t.Context(), "http://h/absent", "-", 0)
	for kind, count := range s.Stats().RedisErrors {
		if count > 0 && kind != "timeout" {
			t.Errorf("%d errors of the kind %s\n%s", count, kind, s.output())
		}
	}
}

func TestReplaceDoesNotWaitOutTheWriteToAFrozenRedis(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s, other := open(t, 1<<20, server.URL), open(t, 1<<20, server.URL)
	miss(t, s, "http://h/k")
	must(t, server.Freeze())
	if _, err := s.Replace(t.Context(), response(s, "http://h/k", "put", "", nil), "/k"); !errors.Is(err, ErrRedisUnavailable) {
		t.Errorf("got %v", err)
	}
	if len(s.chores) == 0 {
		t.Error("Replace returned only after its write had timed out")
	}
	expect(t, s, "http://h/k", nil, "")

	// Redis runs the write when it wakes, and the purge then ends that entry.
	must(t, server.Thaw())
	rig.Eventually(t, "the purge to reach the other replica", func() bool { return other.Stamp().sequence > 0 && other.Sharing() })
	expect(t, other, "http://h/k", nil, "")
}

func TestVariantsDoesNotWaitOutTheReadFromAFrozenRedis(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 1<<20, server.URL)
	must(t, server.Freeze())
	if s.Variants(context.Background(), "http://h/k"); len(s.chores) == 0 {
		t.Error("Variants returned only after its read had timed out")
	}
}
