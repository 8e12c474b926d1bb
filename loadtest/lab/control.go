package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

const (
	// controlCommand is the first argument with which the lab runs itself as the control's server.
	controlCommand = "control-server"
	// controlBodySize is about that of the origin's products.
	controlBodySize = 128
)

// runControl sends traffic to a server that does no work. Its latencies are the generator's and the machine's.
func runControl(ctx context.Context, l *lab, chosen settings, traffic load.Traffic) (*run, error) {
	started, err := l.startOne(layout{Name: "control: a server that does no work", Settings: chosen})
	if err != nil {
		return nil, err
	}
	defer started.stop()
	address, err := started.startServer(func(_ *fleet, address, _ string) ([]string, error) {
		self, err := os.Executable()
		return []string{self, controlCommand, address}, err
	})
	if err != nil {
		return nil, err
	}
	started.targets = []string{address}
	control := serviceLoad(started, traffic)
	unpin, _ := separateCores(started.others[0].PID())
	defer unpin()
	return control, measure(ctx, control)
}

// compareWithControl sets the tail of latency beside the control's.
func compareWithControl(result *report, measured, control *run) {
	result.note("The control is the first %v of the same load, sent beforehand to a server that answers without a lookup.", control.traffic.Duration)
	tails := result.table("Beside the control", "p50 ms", "p99 ms", "p99.9 ms", "worst second's p99 ms", "% of seconds with p99 over 50 ms", "sent late %")
	for _, each := range []*run{measured, control} {
		total, seconds, slow := each.recording.Total(), p99.curve(each).Values, 0.0
		for _, value := range seconds {
			if value > 50 {
				slow++
			}
		}
		tails.add(each.Name, total.Milliseconds(50), total.Milliseconds(99), total.Milliseconds(99.9), slices.Max(seconds),
			100*slow/float64(len(seconds)), 100*float64(total.Late)/float64(max(total.Requests(), 1)))
	}
	total := control.recording.Total()
	result.check(total.Count(load.Hit) > 0 && total.Count(load.Wrong, load.Broken) == 0, "the control answers rightly")
}

func serveControl(args []string) error {
	if len(args) != 1 {
		return errors.New(controlCommand + " takes the address to listen on")
	}
	listener, err := net.Listen("tcp", args[0])
	if err != nil {
		return err
	}
	return acceptControl(listener)
}

func acceptControl(listener net.Listener) error {
	for {
		connection, err := listener.Accept()
		if err != nil {
			return err
		}
		go answerControl(connection)
	}
}

// answerControl gives each of the generator's requests the least that it accepts as that product.
func answerControl(connection net.Conn) {
	defer func() { _ = connection.Close() }()
	const fields = "\r\nCache-Status: control; hit\r\nContent-Length: %d\r\n\r\n{\"id\":"
	found := fmt.Sprintf("HTTP/1.1 200 OK"+fields, controlBodySize)
	missing := fmt.Sprintf("HTTP/1.1 404 Not Found"+fields, controlBodySize)
	padding := strings.Repeat(" ", controlBodySize-len(`{"id":}`))
	var response []byte
	for reader := bufio.NewReader(connection); ; {
		line, err := reader.ReadSlice('\n')
		digits, _, _ := bytes.Cut(bytes.TrimPrefix(line, []byte("GET /product/")), []byte(" "))
		id, badID := strconv.Atoi(string(digits))
		if err != nil || badID != nil || len(digits) > len(padding) {
			return
		}
		head := found
		if id > load.CatalogSize {
			head = missing
		}
		response = append(append(append(append(response[:0], head...), digits...), padding[len(digits):]...), '}')
		for err == nil && len(line) > len("\r\n") {
			line, err = reader.ReadSlice('\n')
		}
		if err != nil {
			return
		}
		if _, err := connection.Write(response); err != nil {
			return
		}
	}
}
