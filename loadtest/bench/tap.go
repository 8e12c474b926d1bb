package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// A tap stands between herdgate and Redis and counts round trips: commands
// that arrive together, as a pipeline's do, are one.
type tap struct {
	listener net.Listener
	// upkeep counts the round trips that look like a replica's heartbeat, and
	// trips all others but a new connection's greeting.
	trips, upkeep atomic.Int64
}

func startTap(redisAddress string) (*tap, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	wire := &tap{listener: listener}
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			go wire.relay(connection, redisAddress)
		}
	}()
	return wire, nil
}

func (wire *tap) url() string { return "redis://" + wire.listener.Addr().String() }

func (wire *tap) close() { _ = wire.listener.Close() }

func (wire *tap) relay(replica net.Conn, redisAddress string) {
	defer func() { _ = replica.Close() }()
	redis, err := net.DialTimeout("tcp", redisAddress, patience)
	if err != nil {
		return
	}
	defer func() { _ = redis.Close() }()
	go func() {
		_, _ = io.Copy(replica, redis)
		_ = replica.Close()
	}()
	_ = wire.count(bufio.NewReaderSize(io.TeeReader(replica, redis), 1<<16))
}

// count reads commands until the stream ends or stops making sense.
func (wire *tap) count(reader *bufio.Reader) error {
	for {
		purpose := greeting
		for first := true; first || reader.Buffered() > 0; first = false {
			command, err := readCommand(reader)
			if err != nil {
				return err
			}
			purpose = max(purpose, purposeOf(command))
		}
		switch purpose {
		case forRequest:
			wire.trips.Add(1)
		case heartbeat:
			wire.upkeep.Add(1)
		}
	}
}

// A purpose is why a command was sent. A pipeline has the highest of its commands'.
type purpose int

const (
	greeting purpose = iota
	heartbeat
	forRequest
)

func purposeOf(command []string) purpose {
	switch strings.ToLower(command[0]) {
	case "hello", "client":
		return greeting
	case "ping":
		return heartbeat
	case "eval", "evalsha":
		keys := scriptKeys(command)
		if len(keys) > 0 && !slices.ContainsFunc(keys, func(key string) bool { return !strings.Contains(key, "{log}") }) {
			return heartbeat
		}
	}
	return forRequest
}

// scriptKeys returns the keys of EVAL script count key... argument...
func scriptKeys(command []string) []string {
	if len(command) < 3 {
		return nil
	}
	count, err := strconv.Atoi(command[2])
	if err != nil || count < 0 || count > len(command)-3 {
		return nil
	}
	return command[3 : 3+count]
}

// readCommand reads an array of one or more bulk strings, which is all that a Redis client sends.
func readCommand(reader *bufio.Reader) ([]string, error) {
	count, err := readLength(reader, "*", 1)
	if err != nil {
		return nil, err
	}
	var command []string
	for range count {
		length, err := readLength(reader, "$", 0)
		if err != nil {
			return nil, err
		}
		word := make([]byte, length+len("\r\n"))
		if _, err := io.ReadFull(reader, word); err != nil {
			return nil, err
		}
		command = append(command, string(word[:length]))
	}
	return command, nil
}

func readLength(reader *bufio.Reader, marker string, least int) (int, error) {
	const most = 64 << 20
	line, err := reader.ReadString('\n')
	if err != nil {
		return 0, err
	}
	digits, marked := strings.CutPrefix(strings.TrimSpace(line), marker)
	length, err := strconv.Atoi(digits)
	if !marked || err != nil || length < least || length > most {
		return 0, fmt.Errorf("not a Redis command: %q", line)
	}
	return length, nil
}
