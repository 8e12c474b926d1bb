package load

import (
	"bufio"
	"context"
	"errors"
	"iter"
	"net"
	"os"
	"strconv"
	"sync"
	"time"
)

const (
	// Host is sent with every request, so that all replicas compute the same cache key.
	Host = "shop.test"
	// pacingStep is the shortest sleep between batches. It adds up to this much to each latency.
	pacingStep = time.Millisecond
	// longestIdle keeps the generator from using a connection that the server may have closed.
	// herdgate gives a new one 20 seconds for its first request.
	longestIdle = 15 * time.Second
	// mostOpening bounds the connections being opened at once. Without it a generator that has
	// been stalled would dial for every overdue request, and fall further behind.
	mostOpening = 8
)

// Exchange is a finished request. Times count from the start of the run.
type Exchange struct {
	Arrival
	Sent, Done  time.Duration
	Outcome     Outcome
	Status      int
	Version     int // of the product in the body
	SecondsLeft int // the ttl of Cache-Status; negative when stale
	// Unsent marks a time-out that is the generator's own: the request never left.
	Unsent bool
}

// Latency counts from the scheduled send, so the generator's own delay is never hidden.
func (e Exchange) Latency() time.Duration { return e.Done - e.At }

// Generator sends scheduled requests over raw keep-alive connections.
type Generator struct {
	// Targets are host:port addresses, used in turn.
	Targets []string
	// Timeout counts from the scheduled send. A request still unsent after half of it is a time-out too.
	Timeout time.Duration
	// Connections is the most that are opened to one target. Past it, requests wait their turn
	// with their clock running.
	Connections int
	// Ready connections to each target are opened at once, so that a burst need not wait for dialling.
	Ready int
	// Observe is called once for each request, never concurrently.
	Observe func(Exchange)
}

// Run sends every arrival at start plus its offset, and returns when all have ended.
// It stops scheduling when the context ends.
func (g Generator) Run(ctx context.Context, start time.Time, arrivals iter.Seq[Arrival]) error {
	state := &run{Generator: g, start: start}
	pools := make([]*pool, len(g.Targets))
	for index, address := range g.Targets {
		pools[index] = &pool{run: state, address: address}
		pools[index].prepare()
	}
	var now time.Duration
	count := 0
	for arrival := range arrivals {
		for arrival.At > now && ctx.Err() == nil {
			now = time.Since(start)
			if arrival.At > now {
				time.Sleep(min(max(arrival.At-now, pacingStep), 100*time.Millisecond))
			}
		}
		if ctx.Err() != nil {
			break
		}
		pools[count%len(pools)].dispatch(arrival)
		count++
	}
	for _, pool := range pools {
		pool.close()
	}
	state.workers.Wait()
	return ctx.Err()
}

type run struct {
	Generator
	start     time.Time
	workers   sync.WaitGroup
	observing sync.Mutex
}

// pool holds the workers of one target. Each worker owns one connection.
type pool struct {
	*run
	address string

	mutex   sync.Mutex
	idle    []chan Arrival // a stack, so that a few warm connections carry a steady load
	backlog []Arrival
	size    int // workers, of which opening are still dialling
	opening int
	closed  bool
}

func (p *pool) dispatch(arrival Arrival) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		p.idle[last] <- arrival
		p.idle = p.idle[:last]
		return
	}
	p.backlog = append(p.backlog, arrival)
	p.grow()
}

// grow adds a worker if the backlog needs one. The caller holds the mutex.
func (p *pool) grow() {
	if p.opening < min(len(p.backlog), mostOpening) && p.size < p.Connections {
		p.addWorker()
	}
}

func (p *pool) prepare() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for range min(p.Ready, p.Connections) {
		p.addWorker()
	}
}

func (p *pool) addWorker() {
	p.size++
	p.opening++
	p.workers.Go(p.work)
}

// next blocks until there is another request for the worker that owns inbox, or none will come.
func (p *pool) next(inbox chan Arrival) (arrival Arrival, more bool) {
	p.mutex.Lock()
	switch {
	case len(p.backlog) > 0:
		arrival, p.backlog = p.backlog[0], p.backlog[1:]
		p.grow()
		p.mutex.Unlock()
		return arrival, true
	case p.closed:
		p.mutex.Unlock()
		return Arrival{}, false
	}
	p.idle = append(p.idle, inbox)
	p.mutex.Unlock()
	arrival, more = <-inbox
	return arrival, more
}

func (p *pool) close() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.closed = true
	for _, inbox := range p.idle {
		close(inbox)
	}
}

func (p *pool) work() {
	inbox := make(chan Arrival, 1)
	client := connection{address: p.address, start: p.start}
	defer client.close()
	_ = client.open(time.Now().Add(p.Timeout)) // the first request dials again, and takes the blame
	p.mutex.Lock()
	p.opening--
	p.mutex.Unlock()
	for arrival, more := p.next(inbox); more; arrival, more = p.next(inbox) {
		exchange := client.exchange(arrival, p.Timeout)
		p.observing.Lock()
		p.Observe(exchange)
		p.observing.Unlock()
	}
}

// connection is one keep-alive connection, dialled when needed. It never retries a request.
type connection struct {
	address  string
	start    time.Time
	socket   net.Conn
	reader   *bufio.Reader
	lastUsed time.Duration
	request  []byte
	response response
}

func (c *connection) exchange(arrival Arrival, timeout time.Duration) Exchange {
	exchange := Exchange{Arrival: arrival, Sent: time.Since(c.start)}
	// A request with little time left would only cost a connection, and a backlog of them would never clear.
	if exchange.Sent-arrival.At >= timeout/2 {
		exchange.Done, exchange.Outcome = max(exchange.Sent, arrival.At+timeout), TimedOut
		exchange.Unsent = true
		return exchange
	}
	if exchange.Sent-c.lastUsed > longestIdle {
		c.close()
	}
	err := c.roundTrip(arrival.ID, c.start.Add(arrival.At+timeout))
	exchange.Done = time.Since(c.start)
	c.lastUsed = exchange.Done
	switch {
	case err == nil:
		c.response.judge(&exchange)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded):
		exchange.Outcome = TimedOut
	default:
		exchange.Outcome = Broken
	}
	if err != nil || c.response.closing {
		c.close()
	}
	return exchange
}

func (c *connection) open(deadline time.Time) error {
	if c.socket != nil {
		return nil
	}
	socket, err := (&net.Dialer{Deadline: deadline}).Dial("tcp", c.address)
	if err == nil {
		c.socket, c.reader, c.lastUsed = socket, bufio.NewReader(socket), time.Since(c.start)
	}
	return err
}

func (c *connection) roundTrip(id int, deadline time.Time) error {
	if err := c.open(deadline); err != nil {
		return err
	}
	if err := c.socket.SetDeadline(deadline); err != nil {
		return err
	}
	c.request = append(c.request[:0], "GET /product/"...)
	c.request = strconv.AppendInt(c.request, int64(id), 10)
	c.request = append(c.request, " HTTP/1.1\r\nHost: "+Host+"\r\n\r\n"...)
	if _, err := c.socket.Write(c.request); err != nil {
		return err
	}
	return c.response.read(c.reader)
}

func (c *connection) close() {
	if c.socket != nil {
		_ = c.socket.Close() // nothing more is wanted of it
		c.socket = nil
	}
}
