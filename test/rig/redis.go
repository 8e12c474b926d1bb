package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// Redis is a redis-server that saves nothing to disk.
type Redis struct {
	*Process
	Address string // 127.0.0.1:port
	URL     string // redis://127.0.0.1:port, never with a password

	password string
}

// StartRedis starts a redis-server, with extraArgs such as "--maxmemory", "1mb".
func StartRedis(extraArgs ...string) (*Redis, error) {
	return startRedis(nil, append([]string{"--save", "", "--appendonly", "no", "--repl-diskless-sync-delay", "0"}, extraArgs...))
}

// startRedis puts the address and the directory between two lists of arguments:
// a configuration file must come first, and later options override earlier ones.
func startRedis(leading, trailing []string) (*Redis, error) {
	address, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	dir, err := ScratchDir()
	if err != nil {
		return nil, err
	}
	args := append(leading, "--bind", "127.0.0.1", "--port", portOf(address), "--dir", dir)
	process, err := Start("redis-server", append(args, trailing...), nil)
	if err != nil {
		return nil, err
	}
	server := &Redis{Process: process, Address: address, URL: "redis://" + address}
	server.password, _ = flagValue(trailing, "requirepass")
	if err := server.Await(server.answers); err != nil {
		return nil, err
	}
	return server, nil
}

// answers succeeds once the server replies at all, even with a refusal.
func (r *Redis) answers() error {
	// Dial first, because go-redis logs every connection that fails.
	connection, err := net.DialTimeout("tcp", r.Address, time.Second)
	if err != nil {
		return err
	}
	_ = connection.Close()
	_, err = r.Do("PING")
	if _, refused := errors.AsType[redis.Error](err); refused && !redis.IsLoadingError(err) {
		return nil
	}
	return err
}

// Restart kills the server if it still runs, and starts it empty on the same port.
func (r *Redis) Restart() error {
	r.Kill()
	if err := removeSnapshot(r.args); err != nil {
		return err
	}
	if err := r.launch(); err != nil {
		return err
	}
	return r.Await(r.answers)
}

// removeSnapshot deletes the file that replication or SAVE may have written.
func removeSnapshot(args []string) error {
	dir, _ := flagValue(args, "dir")
	return os.RemoveAll(filepath.Join(dir, "dump.rdb"))
}

// Do runs one command on a new connection, with the password of --requirepass.
// A nil reply is "", and an array has one element on each line.
func (r *Redis) Do(args ...string) (string, error) {
	client := redis.NewClient(&redis.Options{
		Addr: r.Address, Password: r.password, Protocol: 2, DisableIdentity: true,
		MaxRetries: -1, DialerRetries: 1, ReadTimeout: 10 * time.Second,
	})
	defer func() { _ = client.Close() }()
	command := make([]any, len(args))
	for index, arg := range args {
		command[index] = arg
	}
	reply, err := client.Do(context.Background(), command...).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return "", fmt.Errorf("redis %q: %w", args, err)
	}
	return replyText(reply), nil
}

func replyText(reply any) string {
	switch reply := reply.(type) {
	case nil:
		return ""
	case []any:
		lines := make([]string, len(reply))
		for index, element := range reply {
			lines[index] = replyText(element)
		}
		return strings.Join(lines, "\n")
	default:
		return fmt.Sprint(reply)
	}
}

// awaitReply repeats a command until its reply holds want.
func (r *Redis) awaitReply(want string, command ...string) error {
	return r.Await(func() error {
		reply, err := r.Do(command...)
		if err == nil && !strings.Contains(reply, want) {
			return fmt.Errorf("no %q in the reply to %q: %s", want, command, reply)
		}
		return err
	})
}
