package idle

import (
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

type testConn struct {
	*Slot
	closed bool
}

func (c *testConn) Close() error {
	c.closed = true
	return nil
}

// fill returns a table whose budget of 8 files is taken by connections, the longest idle first.
func fill() (*Table, []*testConn) {
	table, conns := NewTable(16, slog.New(slog.DiscardHandler)), make([]*testConn, 8)
	for i := range conns {
		conns[i] = &testConn{}
		conns[i].Slot = table.Add(conns[i])
		time.Sleep(time.Millisecond)
	}
	return table, conns
}

func wantClosed(t *testing.T, conns []*testConn, want ...int) {
	t.Helper()
	var got []int
	for i, c := range conns {
		if c.closed {
			got = append(got, i)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("closed %v, want %v", got, want)
	}
}

func TestTheLongestIdleAreClosedAndBusyOnesNever(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, conns := fill()
		if table.MakeRoom() {
			t.Error("connections were closed before they could send a request")
		}
		conns[0].Send()
		conns[1].Rest()
		time.Sleep(grace)
		conns[2].Work() // its second file, and room for one more connection
		wantClosed(t, conns, 3, 4)
		if conns[3].Send() || !table.MakeRoom() {
			t.Error("a closed connection is served, or there is no room")
		}
		for _, c := range conns {
			c.Remove()
			c.Remove()
			c.Rest()
		}
		if table.used.Load() != 0 || len(table.slots) != 0 {
			t.Errorf("%d files and %d slots are left", table.used.Load(), len(table.slots))
		}
	})
}

func TestOnlyAnUploadThatHasStoppedIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, conns := fill()
		var clients [2]*io.PipeWriter
		for i, c := range conns {
			c.Send()
			if i < len(clients) {
				var body *io.PipeReader
				body, clients[i] = io.Pipe()
				go func() { _, _ = io.Copy(io.Discard, c.Watch(body)) }()
			}
		}
		conns[0].Work()
		conns[1].Work()
		time.Sleep(uploadGrace - time.Second)
		_, _ = clients[0].Write([]byte("more"))
		table.MakeRoom()
		wantClosed(t, conns)
		time.Sleep(time.Second)
		table.MakeRoom()
		wantClosed(t, conns, 1)
		if used := table.used.Load(); used != 8 {
			t.Errorf("%d files are counted, want 8", used)
		}
		_, _ = clients[0].Close(), clients[1].Close()
	})
}

func TestRunningOutOfFilesLowersTheBudgetForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, conns := fill()
		time.Sleep(grace)
		table.RanOut()
		wantClosed(t, conns, 0, 1, 2, 3, 4)
		time.Sleep(shortage)
		table.Add(&testConn{})
		table.MakeRoom()
		wantClosed(t, conns, 0, 1, 2, 3, 4)
	})
}

type eagerListener struct{ net.Listener }

func (eagerListener) Accept() (net.Conn, error) { return nil, nil }

func TestTheGateWaitsWhileAllConnectionsAreBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, conns := fill()
		for _, c := range conns {
			c.Send()
		}
		began := time.Now()
		time.AfterFunc(time.Minute, conns[5].Rest)
		_, _ = table.Gate(eagerListener{}).Accept()
		if waited := time.Since(began); waited < time.Minute+grace || waited > time.Minute+grace+2*retryPause {
			t.Errorf("accepted after %s", waited)
		}
		wantClosed(t, conns, 5)
	})
}
