package fleet

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	slowReaders = 10
	// largePadding is more than a socket's buffers hold.
	largePadding = 8 << 20
	// pieceSize is what a slow reader takes at a time.
	pieceSize = 4 << 10
)

// readSlowly has clients of one replica dawdle over more bytes than its memory
// holds. Meanwhile one of those items is purged, and read promptly on each replica.
func (n *nemesis) readSlowly() {
	n.note("slow readers")
	index := n.random.IntN(len(n.replicas))
	largePath := func(item int) string { return fmt.Sprint("/large/", item) }
	hurry := make(chan struct{})
	var started, finished sync.WaitGroup
	for item := range slowReaders {
		n.origin.behave(largePath(item), behaviour{padding: largePadding})
		started.Add(1)
		finished.Go(func() {
			markStarted := sync.OnceFunc(started.Done)
			defer markStarted()
			n.traffic.readSlowly(index, largePath(item), markStarted, hurry)
		})
	}
	started.Wait()
	path := largePath(n.random.IntN(slowReaders))
	n.traffic.changeAndPurge(index, n.replicas[index], path, pick(n.random, narrowPurges))
	for other, replica := range n.replicas {
		n.traffic.read(other, replica, path, visitor{})
	}
	n.pause(3 * time.Second)
	close(hurry)
	finished.Wait()
}

// readSlowly reads the start of an item, and then a little at a time until
// hurry is closed. The replica may close the connection to free memory, but
// what it did send must be right.
func (tr *traffic) readSlowly(index int, path string, started func(), hurry <-chan struct{}) {
	start := tr.now()
	err := func() error {
		connection, response, err := requestWithSmallBuffer(tr.fleet.replicas[index].URL + path)
		if err != nil {
			return err
		}
		defer func() { _ = connection.Close() }()
		body := bufio.NewReaderSize(response.Body, pieceSize)
		line, err := body.ReadString('\n')
		r := reply{cacheStatus: response.Header.Get("Cache-Status")}
		if _, scanErr := fmt.Sscanf(line, path+" %d", &r.version); err != nil || scanErr != nil {
			return fmt.Errorf("%s (%s) begins %.100q: %w", response.Status, r.cacheStatus, line, errors.Join(err, scanErr))
		}
		tr.record(func(h *history) {
			h.reads = append(h.reads, read{span{start, tr.now()}, index, path, r.version, r.stale(), r.cacheStatus})
		})
		started()
		outcome, err := readPadding(body, hurry)
		tr.record(func(*history) { tr.outcomes[outcome]++ })
		return err
	}()
	if err != nil {
		tr.record(func(h *history) {
			h.failures = append(h.failures, failure{span: span{start, tr.now()}, replica: index, err: fmt.Errorf("a slow read of %s: %w", path, err)})
		})
	}
}

func readPadding(body io.Reader, hurry <-chan struct{}) (outcome string, err error) {
	piece := make([]byte, pieceSize)
	for total := 0; ; {
		count, err := body.Read(piece)
		switch total += count; {
		case strings.Trim(string(piece[:count]), " ") != "", errors.Is(err, io.EOF) && total != largePadding:
			return "slow reads wrong", fmt.Errorf("the body is wrong, or ends as if whole, %d bytes into its padding", total)
		case errors.Is(err, io.EOF):
			return "slow reads whole", nil
		case err != nil:
			return "slow reads cut short", nil
		}
		select {
		case <-hurry:
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// requestWithSmallBuffer keeps the kernel from taking a large body on the client's behalf.
func requestWithSmallBuffer(url string) (net.Conn, *http.Response, error) {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return nil, nil, err
	}
	connection, err := net.Dial("tcp", request.URL.Host)
	if err != nil {
		return nil, nil, err
	}
	var response *http.Response
	err = errors.Join(connection.(*net.TCPConn).SetReadBuffer(256<<10), connection.SetDeadline(time.Now().Add(time.Minute)), request.Write(connection))
	if err == nil {
		response, err = http.ReadResponse(bufio.NewReader(connection), request)
	}
	if err != nil {
		_ = connection.Close()
	}
	return connection, response, err
}
