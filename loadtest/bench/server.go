package main

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// A server is a running contender.
type server struct {
	contender
	process *rig.Process
	address string
	// directory has its files.
	directory string
	// admin and redis are herdgate's; redis only where it has one to itself.
	admin *rig.Proxy
	redis *rig.Redis
}

// sizing is what differs between starts of a contender.
type sizing struct {
	memoryMiB int
	// traffic says whether to serve TLS. The Go floors repeat the response to its first key.
	traffic traffic
	// redisURL names herdgate's Redis. With neither it nor noRedis, one is started.
	redisURL string
	noRedis  bool
	// flags are added to the command line.
	flags []string
	// onDisk gives herdgate a disk tier in place of its memory tier.
	onDisk bool
}

// roomyMiB holds every key of the workloads that do not choose a size.
const roomyMiB = 512

func (bench *harness) startRedis() (*rig.Redis, error) {
	redis, err := rig.StartRedis()
	if err != nil {
		return nil, err
	}
	bench.later(redis.Kill)
	return redis, nil
}

// start runs a contender on the server core until the workload ends.
func (bench *harness) start(entrant contender, size sizing) (*server, error) {
	running := &server{contender: entrant}
	if entrant.isHerdgate() && size.redisURL == "" && !size.noRedis {
		redis, err := bench.startRedis()
		if err != nil {
			return nil, err
		}
		running.redis, size.redisURL = redis, redis.URL
	}
	start, err := bench.prepare(size)
	if err != nil {
		return nil, err
	}
	command, err := entrant.command(start)
	if err != nil {
		return nil, err
	}
	running.process, err = rig.Start(tasksetProgram.command, append([]string{"--cpu-list", bench.serverCore}, append(command, size.flags...)...), nil)
	if err != nil {
		return nil, err
	}
	bench.later(running.stop)
	running.address, running.directory = start.Listen, start.Directory
	if entrant.isHerdgate() {
		running.admin = &rig.Proxy{Process: running.process, URL: "http://" + start.Listen, AdminURL: "http://" + start.adminListen}
	}
	if err := running.process.Await(func() error { return running.ready(size.redisURL != "") }); err != nil {
		return nil, fmt.Errorf("%s: %w", entrant.name, err)
	}
	return running, nil
}

func (bench *harness) prepare(size sizing) (start launch, err error) {
	start = launch{
		Origin: bench.origin.address, MemoryMiB: size.memoryMiB, LargeBodies: size.traffic.prefix == largePrefix || size.traffic.prefix == hugePrefix, onDisk: size.onDisk,
		HTTP2: size.traffic.protocol == overHTTP2, Conditional: size.traffic.conditional, Compress: slices.Contains(size.traffic.headers, acceptGzip),
		binary: bench.binary, floorBinary: bench.floorBinary, releasedBinary: bench.releasedBinary, redisURL: size.redisURL, traffic: size.traffic,
	}
	start.Listen, err = rig.FreeAddress()
	if err != nil {
		return start, err
	}
	start.adminListen, err = rig.FreeAddress()
	if err != nil {
		return start, err
	}
	directory, err := os.MkdirTemp(bench.scratch, "")
	if err != nil {
		return start, err
	}
	start.Directory = directory
	bench.later(func() { _ = os.RemoveAll(directory) })
	if size.traffic.protocol.secure() {
		site, err := siteIdentity()
		if err != nil {
			return start, err
		}
		start.Certificate = filepath.Join(directory, "site.pem")
		if err := os.WriteFile(start.Certificate, site.pem, 0o600); err != nil {
			return start, err
		}
	}
	return start, os.Chmod(directory, 0o755)
}

// stop uses SIGINT, which skips herdgate's drain and lets a master end its workers.
func (running *server) stop() {
	_ = running.process.Signal(syscall.SIGINT)
	overdue := time.AfterFunc(5*time.Second, running.process.Kill)
	defer overdue.Stop()
	_ = running.process.Wait()
}

func (running *server) ready(withRedis bool) error {
	connection, err := net.DialTimeout("tcp", running.address, patience)
	if err != nil {
		return err
	}
	_ = connection.Close()
	if running.admin == nil {
		return nil
	}
	if _, err := running.call(http.MethodGet, "/readyz"); err != nil || !withRedis {
		return err
	}
	up, err := running.admin.Metric("herdgate_redis_up")
	if err == nil && up != 1 {
		return fmt.Errorf("herdgate_redis_up is %g", up)
	}
	return err
}

// explain adds the server's name and last words to an error. It keeps nil.
func (running *server) explain(err error) error {
	if err == nil {
		return nil
	}
	const linesKept = 5
	lines := strings.Split(strings.TrimSpace(running.process.Output()), "\n")
	tail := strings.Join(lines[max(0, len(lines)-linesKept):], "\n")
	if tail == "" {
		return fmt.Errorf("%s: %w", running.name, err)
	}
	return fmt.Errorf("%s: %w\nits output ends:\n%s", running.name, err, tail)
}

func (running *server) tree() (processTree, error) { return treeOf(running.process.PID()) }

// waitIdle returns once the server has nothing left to do.
func (running *server) waitIdle() error {
	tree, err := running.tree()
	if err != nil {
		return err
	}
	return tree.waitIdle()
}

func (running *server) resident() (residency, error) {
	tree, err := running.tree()
	if err != nil {
		return residency{}, err
	}
	return tree.resident()
}
