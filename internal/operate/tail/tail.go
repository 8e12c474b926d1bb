// Package tail passes answered requests to those who follow them live. A request never waits for a listener.
package tail

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/text/mask"
)

const (
	maxListeners = 16
	// A listener that is this many requests or bytes of URLs behind loses the next ones.
	maxBacklog, maxBacklogBytes = 4096, 2 << 20
	// gatherPause lets requests gather, so that a busy proxy wakes a listener and writes to it once for many.
	gatherPause = 10 * time.Millisecond
)

// ErrClosed ends a Listener when the proxy stops.
var ErrClosed = errors.New("the proxy is stopping")

// Line is a request, or else the number of requests that the listener has lost at this point.
type Line struct {
	Time time.Time `json:"time"`
	*Request
	Lost int `json:"lost,omitempty"`
}

// Request has the fields of the access log, and the route.
type Request struct {
	Method       string  `json:"method"`
	URL          string  `json:"url"`
	Status       int     `json:"status"`
	Bytes        int64   `json:"bytes"`
	Result       string  `json:"result"`
	Reason       string  `json:"reason"`
	Tier         string  `json:"tier"`
	Route        string  `json:"route"`
	Operation    string  `json:"operation,omitempty"`
	Milliseconds float64 `json:"duration_ms"`
	Remote       string  `json:"remote"`
	Client       string  `json:"client"`
	AgeSeconds   int64   `json:"age"`
}

// Log is the set of listeners. The zero value is ready for use.
type Log struct {
	// listeners is replaced whole, under mutex. It is nil while there are none.
	listeners atomic.Pointer[[]*Listener]
	mutex     sync.Mutex
	closed    bool
}

// Add gives a request to the listeners that want it. Without any, it costs one atomic load.
func (l *Log) Add(e *httpcache.Exchange) {
	if listeners := l.listeners.Load(); listeners != nil {
		for _, listener := range *listeners {
			listener.add(e)
		}
	}
}

// Listen starts a Listener, which the caller must Close.
func (l *Log) Listen(filter Filter) (*Listener, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	switch listeners := l.current(); {
	case l.closed:
		return nil, ErrClosed
	case len(listeners) == maxListeners:
		return nil, fmt.Errorf("%d clients follow the log already, which is the limit", maxListeners)
	default:
		listener := &Listener{log: l, filter: filter, news: make(chan struct{}, 1), ended: make(chan struct{})}
		l.replace(append(listeners, listener))
		return listener, nil
	}
}

// Close ends each Listener once it has had its remaining lines.
func (l *Log) Close() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, listener := range l.current() {
		close(listener.ended)
	}
	l.closed = true
	l.replace(nil)
}

// current returns a copy of the list.
func (l *Log) current() []*Listener {
	if listeners := l.listeners.Load(); listeners != nil {
		return slices.Clone(*listeners)
	}
	return nil
}

func (l *Log) replace(listeners []*Listener) {
	if len(listeners) == 0 {
		l.listeners.Store(nil)
	} else {
		l.listeners.Store(&listeners)
	}
}

// Listener is one client's backlog.
type Listener struct {
	log         *Log
	filter      Filter
	news, ended chan struct{}

	mutex   sync.Mutex
	backlog []Line
	bytes   int
	// lost counts the requests after the last in backlog.
	lost int
}

func (l *Listener) add(e *httpcache.Exchange) {
	if !l.filter.chooses(e) {
		return
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.backlog) == maxBacklog || l.bytes >= maxBacklogBytes {
		l.lost++
		return
	}
	l.bytes += len(e.Method) + len(e.Key)
	l.backlog = append(l.backlog, Line{Time: time.Now(), Request: &Request{
		Method: strings.Clone(e.Method), URL: strings.Clone(e.Key), Remote: strings.Clone(e.Remote), Route: e.Route,
		Client: e.Client(), AgeSeconds: int64(e.Age / time.Second),
		Status: e.Status, Bytes: e.Bytes, Result: e.Result.String(), Reason: string(e.Reason), Tier: e.Tier,
		Operation: strings.Clone(e.Operation), Milliseconds: float64(e.Duration.Nanoseconds()) / 1e6,
	}})
	select {
	case l.news <- struct{}{}:
	default:
	}
}

// Next waits for more lines. With ErrClosed it returns the last ones.
func (l *Listener) Next(ctx context.Context) ([]Line, error) {
	select {
	case <-l.news:
		time.Sleep(gatherPause)
		return l.take(), nil
	case <-l.ended:
		return l.take(), ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// take masks the URLs here, so that requests do not pay for it.
func (l *Listener) take() []Line {
	l.mutex.Lock()
	lines, lost := l.backlog, l.lost
	l.backlog, l.bytes, l.lost = nil, 0, 0
	l.mutex.Unlock()
	for _, line := range lines {
		line.URL = mask.Credentials(line.URL)
	}
	if lost > 0 {
		lines = append(lines, Line{Time: time.Now(), Lost: lost})
	}
	return lines
}

// Close stops the collection of lines.
func (l *Listener) Close() {
	l.log.mutex.Lock()
	defer l.log.mutex.Unlock()
	l.log.replace(slices.DeleteFunc(l.log.current(), func(other *Listener) bool { return other == l }))
}
