package fleet

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// chaosRules are what a reload chooses from. None allows a personal response to be shared.
var chaosRules = []string{
	"",
	"cookie-ignore: [tracking]",
	"cookie-bypass: [session]",
	"cookie-key: [session]",
	"cookie-requests: bypass",
	"header-key: [Accept-Language]",
	"max-ttl: 1s",
}

// configFile is one replica's. Each generation turns the cache off for a path of its own,
// which shows from outside that the generation is in force.
type configFile struct {
	path       string
	servers    []*originServer
	generation int
	rules      string
}

func (n *nemesis) newConfigFile() *configFile {
	file := &configFile{path: filepath.Join(n.t.TempDir(), "herdgate.yaml"), servers: n.originServers}
	file.write(n.t, file.text())
	n.configFiles = append(n.configFiles, file)
	return file
}

func (c *configFile) uncachedPath() string { return fmt.Sprintf("/generation/%d", c.generation) }

func (c *configFile) text() string {
	return fmt.Sprintf(`origin: shop
origins:
  shop:
    servers: [%q, %q, %q]
    health-path: %s
    health-interval: 500ms
purge-from: [127.0.0.1]
routes:
  - match: {path: %s*}
    cache: off
    origin-timeout: 2s
  - match: {path: %s}
    cache: off
%s
`, c.servers[0].address, c.servers[1].address, c.servers[2].address, healthPath, probePrefix, c.uncachedPath(), c.rules)
}

// write replaces the file in one step, so that no replica reads half of it.
func (c *configFile) write(t testing.TB, text string) {
	must(t, os.WriteFile(c.path+".new", []byte(text), 0o600))
	must(t, os.Rename(c.path+".new", c.path))
}

// reload gives each replica in turn rules of its own, and then one of them a bad file.
func (n *nemesis) reload() {
	for index := range n.replicas {
		n.note("reload")
		n.reloadWith(index, pick(n.random, chaosRules))
		n.pause(500 * time.Millisecond)
	}
	n.note("reload of a bad file")
	index := n.random.IntN(len(n.replicas))
	file := n.configFiles[index]
	file.write(n.t, "no-such-setting: [")
	must(n.t, n.replicas[index].Signal(syscall.SIGHUP))
	n.pause(time.Second)
	if !n.inForce(index) {
		n.t.Errorf("after a bad file, replica %d no longer has its configuration", index)
	}
	file.write(n.t, file.text())
}

func (n *nemesis) reloadWith(index int, rules string) {
	file := n.configFiles[index]
	file.generation, file.rules = file.generation+1, rules
	file.write(n.t, file.text())
	must(n.t, n.replicas[index].Signal(syscall.SIGHUP))
	rig.Eventually(n.t, fmt.Sprintf("replica %d to reload", index), func() bool { return n.inForce(index) })
}

func (n *nemesis) inForce(index int) bool {
	return n.get(n.replicas[index], n.configFiles[index].uncachedPath()).has("fwd=bypass")
}

// restoreRules gives all replicas the same rules again, so that they share every entry.
func (n *nemesis) restoreRules() {
	for index := range n.replicas {
		n.reloadWith(index, "")
	}
}
