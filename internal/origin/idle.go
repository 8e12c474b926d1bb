package origin

import (
	"slices"
	"sync"
	"time"
)

// The limits on kept connections and on a response's header, for every transport.
const (
	maxIdle           = 1024
	idleLife          = time.Minute
	maxResponseHeader = 1 << 20
)

// idleSweep is how soon an idle connection that the server has closed is closed here too.
const idleSweep = time.Second

// idleConns holds the kept connections of an inlineTransport, the most recently used last.
type idleConns struct {
	mutex sync.Mutex
	conns []*inlineConn
	// sweeper is set while conns may have a member.
	sweeper *time.Timer
}

// take returns a connection on which the server has neither closed nor sent anything unasked, or nil.
func (p *idleConns) take() *inlineConn {
	for {
		p.mutex.Lock()
		last := len(p.conns) - 1
		if last < 0 {
			p.mutex.Unlock()
			return nil
		}
		c := p.conns[last]
		p.conns = slices.Delete(p.conns, last, last+1)
		p.mutex.Unlock()
		if c.probe.silent() {
			return c
		}
		c.close()
	}
}

func (p *idleConns) put(c *inlineConn) {
	c.idleSince = time.Now()
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if len(p.conns) >= maxIdle {
		c.close()
		return
	}
	p.conns = append(p.conns, c)
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(idleSweep, p.sweep)
	}
}

func (p *idleConns) sweep() {
	p.closeWhere(func(c *inlineConn) bool { return time.Since(c.idleSince) >= idleLife || !c.probe.silent() })
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if len(p.conns) == 0 {
		p.sweeper = nil
	} else {
		p.sweeper.Reset(idleSweep)
	}
}

func (p *idleConns) closeAll() { p.closeWhere(func(*inlineConn) bool { return true }) }

func (p *idleConns) closeWhere(unwanted func(*inlineConn) bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.conns = slices.DeleteFunc(p.conns, func(c *inlineConn) bool {
		if !unwanted(c) {
			return false
		}
		c.close()
		return true
	})
}
