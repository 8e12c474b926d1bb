package rig

import (
	"fmt"
	"os"
	"path/filepath"
)

// MasterName is the name under which a Sentinel knows its master.
const MasterName = "herdgate"

// Sentinel is a master, its replica and the one sentinel that watches them. It
// promotes the replica when the master has been silent for a second.
type Sentinel struct {
	Master, Replica *Redis // as they were at the start
	Watcher         *Redis // the sentinel itself
	URL             string // redis://sentinel?master_name=herdgate
}

// StartSentinel returns when a failover could succeed.
func StartSentinel() (*Sentinel, error) {
	sentinel := &Sentinel{}
	if err := sentinel.form(); err != nil {
		sentinel.Kill()
		return nil, err
	}
	sentinel.URL = sentinel.Watcher.URL + "?master_name=" + MasterName
	return sentinel, nil
}

func (s *Sentinel) form() (err error) {
	s.Master, err = StartRedis()
	if err != nil {
		return err
	}
	masterPort := portOf(s.Master.Address)
	s.Replica, err = StartRedis("--replicaof", "127.0.0.1", masterPort)
	if err != nil {
		return err
	}
	if err := s.Replica.awaitReply("master_link_status:up", "INFO", "replication"); err != nil {
		return err
	}
	dir, err := ScratchDir()
	if err != nil {
		return err
	}
	path := filepath.Join(dir, "sentinel.conf")
	configuration := fmt.Sprintf(`sentinel monitor %[1]s 127.0.0.1 %[2]s 1
sentinel down-after-milliseconds %[1]s 1000
sentinel failover-timeout %[1]s 5000
`, MasterName, masterPort)
	if err := os.WriteFile(path, []byte(configuration), 0o600); err != nil {
		return err
	}
	s.Watcher, err = startRedis([]string{path, "--sentinel"}, nil)
	if err != nil {
		return err
	}
	return s.Watcher.awaitReply("master-link-status\nok", "SENTINEL", "REPLICAS", MasterName)
}

// Kill ends all three servers.
func (s *Sentinel) Kill() {
	for _, server := range []*Redis{s.Watcher, s.Replica, s.Master} {
		if server != nil {
			server.Kill()
		}
	}
}
