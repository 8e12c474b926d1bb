package fleet

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// reply is what a client got. err is set unless that is a 200, whole, for the item asked for.
type reply struct {
	err         error
	status      int
	cacheStatus string
	header      http.Header
	body        string
	version     int
	client      string
	// sends is above 1 if net/http hid a dropped connection by sending again.
	sends int
	// closes is true if the replica asked for the connection to be closed.
	closes bool
}

func (r reply) has(parameter string) bool {
	return strings.Contains(r.cacheStatus+";", "; "+parameter+";")
}

func (r reply) stale() bool { return strings.Contains(r.cacheStatus, "; ttl=-") }

func (r reply) String() string {
	if r.err != nil {
		return r.err.Error()
	}
	return fmt.Sprintf("version %d (%s)", r.version, r.cacheStatus)
}

func newClient(t testing.TB) *http.Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: time.Minute}
}

// send makes one request. header is names and values in turn.
func (f *fleet) send(ctx context.Context, method, url, body string, header ...string) reply {
	var sends atomic.Int64
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GetConn: func(string) { sends.Add(1) }})
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return reply{err: err}
	}
	for index := 0; index < len(header); index += 2 {
		request.Header.Set(header[index], header[index+1])
	}
	response, err := f.client.Do(request)
	if err != nil {
		return reply{err: err}
	}
	defer func() { _ = response.Body.Close() }()
	received, err := io.ReadAll(response.Body)
	r := reply{
		err: err, status: response.StatusCode, header: response.Header, body: string(received),
		cacheStatus: response.Header.Get("Cache-Status"), sends: int(sends.Load()), closes: response.Close,
	}
	if err == nil && r.status != http.StatusOK {
		r.err = fmt.Errorf("%s %s: %d (%s) %.200s", method, url, r.status, r.cacheStatus, r.body)
	}
	return r
}

func (f *fleet) ask(ctx context.Context, method string, replica *rig.Proxy, path string, header ...string) reply {
	r := f.send(ctx, method, replica.URL+path, "", header...)
	if r.err != nil {
		return r
	}
	var answered string
	if _, err := fmt.Sscan(r.body, &answered, &r.version, &r.client); err != nil || answered != path {
		r.err = fmt.Errorf("%s got the body %.100q", path, r.body)
	}
	return r
}

func (f *fleet) get(replica *rig.Proxy, path string) reply {
	return f.ask(context.Background(), http.MethodGet, replica, path)
}

// write changes an item through a replica.
func (f *fleet) write(replica *rig.Proxy, path string) (r reply, confirmed bool) {
	r = f.ask(context.Background(), http.MethodPut, replica, path)
	if confirmed = r.err == nil && !r.has("detail=unconfirmed"); !confirmed {
		f.unconfirmed.Add(1)
	}
	return r, confirmed
}

// herd is requests under way.
type herd struct {
	replies  []reply
	done     sync.WaitGroup
	answered atomic.Int64
}

// startHerd deals size requests out to the replicas, and returns when all are
// sent. Each has its index as X-Client.
func (f *fleet) startHerd(path string, size int, replicas ...*rig.Proxy) *herd {
	h := &herd{replies: make([]reply, size)}
	var sent sync.WaitGroup
	sent.Add(size)
	for index := range size {
		h.done.Go(func() {
			markSent := sync.OnceFunc(sent.Done)
			defer markSent()
			ctx := httptrace.WithClientTrace(context.Background(), &httptrace.ClientTrace{
				WroteRequest: func(httptrace.WroteRequestInfo) { markSent() },
			})
			h.replies[index] = f.ask(ctx, http.MethodGet, replicas[index%len(replicas)], path, "X-Client", strconv.Itoa(index))
			h.answered.Add(1)
		})
	}
	sent.Wait()
	return h
}

func (h *herd) wait() []reply {
	h.done.Wait()
	return h.replies
}

// readEverywhere asks each replica in turn.
func (f *fleet) readEverywhere(path string) []reply {
	replies := make([]reply, len(f.replicas))
	for index, replica := range f.replicas {
		replies[index] = f.get(replica, path)
	}
	return replies
}

func wantVersion(t testing.TB, version int, replies ...reply) {
	t.Helper()
	for index, r := range replies {
		if r.err != nil || r.version != version {
			t.Fatalf("request %d of %d got %v, want version %d", index+1, len(replies), r, version)
		}
	}
}

// wantGone shows that no replica can serve an item. It fetches nothing, since
// one replica's fetch would replace the others' copies and hide a lost purge.
func (f *fleet) wantGone(t testing.TB, path string) {
	t.Helper()
	for index, replica := range f.replicas {
		if r := f.ask(context.Background(), http.MethodGet, replica, path, "Cache-Control", "only-if-cached"); r.status != http.StatusGatewayTimeout {
			t.Fatalf("replica %d still has %s: %v", index, path, r)
		}
	}
}

// awaitVersion waits until every replica serves a version. No request may fail meanwhile.
func (f *fleet) awaitVersion(t testing.TB, path string, version int) {
	t.Helper()
	for index, replica := range f.replicas {
		rig.Eventually(t, fmt.Sprintf("replica %d to serve version %d of %s", index, version, path), func() bool {
			r := f.get(replica, path)
			if r.err != nil {
				t.Fatal(r.err)
			}
			return r.version == version
		})
	}
}
