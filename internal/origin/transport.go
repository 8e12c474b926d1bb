package origin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

// transport chooses a server for each request, and decides whether a failed request is tried again.
type transport struct {
	pool *Pool
	// links has one for each of the pool's servers.
	links []*link
}

func newTransport(p *Pool, timeout time.Duration) *transport {
	t := &transport{pool: p}
	for _, s := range p.servers {
		t.links = append(t.links, newLink(s, timeout))
	}
	return t
}

type repeatKey struct{}

// Repeatable returns a context that says whether its requests may be sent twice, whatever their method.
// One whose body has been read is repeated only if it has GetBody.
func Repeatable(ctx context.Context, may bool) context.Context {
	return context.WithValue(ctx, repeatKey{}, may)
}

func mayRepeat(out *http.Request) bool {
	if may, stated := out.Context().Value(repeatKey{}).(bool); stated {
		return may
	}
	return isSafe(out.Method)
}

// RoundTrip sends a request at most twice, and only a safe one more than once. The repeat gets
// a new connection, which cannot be a dead one. Attempts that sent nothing do not count.
func (t *transport) RoundTrip(out *http.Request) (response *http.Response, err error) {
	s := t.pool.pick(out.Context(), nil, silent)
	var (
		tried []*server
		// revisit is a server of which only a kept connection failed. It is tried again if no other is left.
		revisit     *server
		sent, fresh bool
		content     = out.Body
	)
	for s != nil {
		body, loan := lend(content)
		response, err = t.links[s.index].send(out, body, loan, fresh)
		if err == nil {
			loan.giveAway()
			return response, nil
		}
		whole := loan.takeBack()
		if !whole {
			content = anotherBody(out)
		}
		if !whole && content == nil {
			return nil, err
		}
		unsent, keptConnection := classify(err)
		if out.Context().Err() != nil || !unsent && (sent || !mayRepeat(out) || isTimeout(err)) {
			break
		}
		if keptConnection && !fresh {
			revisit = s
		}
		sent, fresh, tried = sent || !unsent, fresh || !unsent || keptConnection, append(tried, s)
		s = t.pool.pick(out.Context(), tried, up)
		if s == nil {
			s, revisit = revisit, nil
		}
		if s == nil { // one that counts as down may have just recovered
			s = t.pool.pick(out.Context(), tried, silent)
		}
	}
	if content != nil {
		_ = content.Close()
	}
	return nil, err
}

// anotherBody returns nil unless the request may be repeated, and can give its body again.
func anotherBody(out *http.Request) io.ReadCloser {
	if out.GetBody == nil || !mayRepeat(out) {
		return nil
	}
	body, err := out.GetBody()
	if err != nil {
		return nil
	}
	return body
}

// classify reports whether err shows that nothing was sent, and whether it concerns a kept connection
// rather than the server. net/http exports neither of the two errors that are known here by their text.
func classify(err error) (unsent, keptConnection bool) {
	if _, failed := errors.AsType[connectError](err); failed {
		return true, false
	}
	if err.Error() == "http: server closed idle connection" {
		return true, true
	}
	return false, errors.Is(err, errRepeat) || strings.HasSuffix(err.Error(), "http2: client connection lost")
}

// isSafe follows RFC 9110 §9.2.1. PUT and DELETE are left out: many applications do not keep them idempotent.
func isSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions || method == http.MethodTrace
}

// loan is a request's body for one attempt. net/http closes the body of a request
// that fails; a loan that was never read stays open for the next attempt. Nil means no body.
type loan struct {
	body           io.ReadCloser
	state          atomic.Int32
	closed, failed atomic.Bool
}

// A loan's states.
const (
	unread int32 = iota
	given
	takenBack
)

func lend(body io.ReadCloser) (io.ReadCloser, *loan) {
	if body == nil || body == http.NoBody {
		return body, nil
	}
	l := &loan{body: body}
	return l, l
}

func (l *loan) Read(into []byte) (int, error) {
	if !l.state.CompareAndSwap(unread, given) && l.state.Load() == takenBack {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := l.body.Read(into)
	if err != nil && err != io.EOF {
		l.failed.Store(true)
	}
	return n, err
}

func (l *loan) Close() error {
	l.closed.Store(true)
	if l.state.Load() == given {
		return l.body.Close()
	}
	return nil
}

// giveAway leaves the body to the attempt, and makes up for a Close that was put off.
func (l *loan) giveAway() {
	if l != nil && l.state.CompareAndSwap(unread, given) && l.closed.Load() {
		_ = l.body.Close()
	}
}

// takeBack reports whether the body is still whole. If so, the attempt can no longer read it.
func (l *loan) takeBack() bool { return l == nil || l.state.CompareAndSwap(unread, takenBack) }

// broken reports whether reading the body failed, which is not the server's fault.
func (l *loan) broken() bool { return l != nil && l.failed.Load() }
