//go:build unix

package server

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
)

// BenchmarkPassUnderCapacity compares the process's CPU time for passes with a limit and without one.
// The three take short turns, so that a change in the machine's speed reaches them alike.
func BenchmarkPassUnderCapacity(b *testing.B) {
	const clients, perTurn = 16, 50
	var turns [3]func()
	for i, capacity := range []int{0, 2 * clients, httpcache.CapacityAuto} {
		options := httpcache.DefaultOptions(startBareOrigin(b))
		options.Logger, options.OriginCapacity = slog.New(slog.DiscardHandler), capacity
		cache, err := httpcache.New(options)
		succeed(b, err)
		socket, err := listen("LISTEN", "127.0.0.1:0")
		succeed(b, err)
		f, err := newFront(config.Settings{HitLane: true}, socket, cache, options.Logger)
		succeed(b, err)
		go func() { _ = f.serve() }()
		b.Cleanup(func() { _, _ = f.server.Close(), cache.Close() })
		var conns []net.Conn
		for range clients {
			conn, err := net.Dial("tcp", socket.Addr().String())
			succeed(b, err)
			b.Cleanup(func() { _ = conn.Close() })
			conns = append(conns, conn)
		}
		turns[i] = func() {
			var running sync.WaitGroup
			for _, conn := range conns {
				running.Go(func() { sendPasses(b, conn, perTurn) })
			}
			running.Wait()
		}
		turns[i]()
	}
	var spent [3]time.Duration
	for round := 0; b.Loop(); round++ {
		for step := range turns {
			i, before := (round+step)%len(turns), processorTime(b)
			turns[i]()
			spent[i] += processorTime(b) - before
		}
	}
	b.ReportMetric(float64(spent[0])/float64(b.N*clients*perTurn), "cpu-ns/pass")
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "stated/off")
	b.ReportMetric(float64(spent[2])/float64(spent[0]), "auto/off")
}

func sendPasses(b *testing.B, conn net.Conn, count int) {
	reader := bufio.NewReader(conn)
	for range count {
		_, _ = io.WriteString(conn, "GET /private HTTP/1.1\r\nHost: shop\r\nUser-Agent: Mozilla/5.0\r\n\r\n")
		answered, err := skipHead(reader, " 200 ")
		if !answered || err != nil {
			b.Errorf("a pass failed: %v", err)
			return
		}
		_, _ = reader.Discard(pageSize)
	}
}

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	succeed(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
