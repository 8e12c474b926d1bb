package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

const scriptTimeout = 3 * time.Minute

// The suite's kinds of test. A check asks what a cache does; no answer is wrong.
const (
	kindRequired = "required"
	kindOptimal  = "optimal"
	kindCheck    = "check"
)

// verdict is an element of what verdicts.mjs prints.
type verdict struct {
	ID, Group, Kind, Cause string
	Passed                 bool
}

func (v verdict) String() string {
	return fmt.Sprintf("%s (%s, %s): %s", v.ID, v.Group, v.Kind, v.Cause)
}

// suite runs the installed http-cache-tests against one build of the proxy.
type suite struct {
	root, client, proxy string
}

func newSuite() (*suite, error) {
	root, err := rig.ModuleRoot()
	if err != nil {
		return nil, err
	}
	client := filepath.Join(root, "test", "conformance", "node_modules", "http-cache-tests", "cli.mjs")
	if _, err := os.Stat(client); err != nil {
		return nil, fmt.Errorf("the suite is not installed; `make conformance` installs it: %w", err)
	}
	dir, err := rig.ScratchDir()
	if err != nil {
		return nil, err
	}
	proxy, err := rig.Build(dir, ".")
	return &suite{root: root, client: client, proxy: proxy}, err
}

func (s *suite) script(name string) string { return filepath.Join(s.root, "test", "conformance", name) }

// run executes every test.
func (s *suite) run(current setup) ([]verdict, error) {
	results, err := s.execute(current, "")
	if err != nil {
		return nil, err
	}
	judged, err := node(s.script("verdicts.mjs"), results)
	if err != nil {
		return nil, err
	}
	var verdicts []verdict
	if err := json.Unmarshal(judged, &verdicts); err != nil {
		return nil, err
	}
	return verdicts, nil
}

// trace prints the exchanges of one test.
func (s *suite) trace(current setup, test string) error {
	exchanges, err := s.execute(current, test)
	if err != nil {
		return fmt.Errorf("%w (is %q the id of a test? -v lists those that fail)", err, test)
	}
	_, err = os.Stdout.Write(exchanges)
	return err
}

// execute returns what the suite's client prints for one test, or for all if
// test is empty.
func (s *suite) execute(current setup, test string) ([]byte, error) {
	origin, address, err := s.startOrigin()
	if err != nil {
		return nil, err
	}
	defer origin.Kill()
	flags := slices.Concat([]string{"--origin", "http://" + address, "--drain-delay=0", "--log-level=warn"}, current.flags)
	if current.redis {
		redis, err := rig.StartRedis()
		if err != nil {
			return nil, err
		}
		defer redis.Kill()
		flags = append(flags, "--redis-url", redis.URL)
	}
	proxy, err := rig.StartProxy(s.proxy, flags...)
	if err != nil {
		return nil, err
	}
	defer proxy.Kill()

	output, err := node(s.client, nil, "npm_config_base="+proxy.URL, "npm_config_id="+test, "npm_package_config_id=")
	if err != nil {
		return nil, err
	}
	if err := proxy.Stop(); err != nil {
		return nil, fmt.Errorf("the proxy did not end cleanly: %w\n%s", err, proxy.Output())
	}
	for line := range strings.Lines(proxy.Output()) {
		if current.redis && strings.Contains(strings.ToLower(line), "redis") {
			fmt.Fprint(os.Stderr, line) // an outage explains a run of misses
		}
	}
	if test != "" {
		output = append(output, origin.Output()...) // the origin's side of the exchanges
	}
	return output, nil
}

func (s *suite) startOrigin() (origin *rig.Process, address string, err error) {
	address, err = rig.FreeAddress()
	if err != nil {
		return nil, "", err
	}
	_, port, _ := net.SplitHostPort(address)
	origin, err = rig.Start("node", []string{s.script("origin.mjs"), port}, nil)
	if err != nil {
		return nil, "", err
	}
	return origin, address, origin.Await(func() error {
		connection, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return connection.Close()
	})
}

// node runs a script to its end and returns its standard output.
func node(script string, input []byte, env ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), scriptTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, "node", "--no-warnings", script)
	command.Env = append(os.Environ(), env...)
	command.Stdin, command.Stderr = bytes.NewReader(input), os.Stderr
	output, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Base(script), cmp.Or(ctx.Err(), err))
	}
	return output, nil
}
