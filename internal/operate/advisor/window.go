package advisor

import (
	"maps"
	"strings"
	"sync"
)

// A window is full at any of these limits.
const (
	windowSamples  = 8192
	windowFeatures = 1 << 17
	windowWork     = 256 << 20
)

const (
	// freeWindows is how many windows follow the first without a pause.
	freeWindows = 2
	// A window keeps the text of firstNames names at once, and of more, up to maxTexts, when it sees them again.
	firstNames = 512
	maxTexts   = 2048
	// crowd is how many visitors must have asked for a path before its text is kept. A path that few know may be a secret.
	crowd = 8
)

// window holds the samples that are compared with each other.
type window struct {
	// samples are in the order of their arrival.
	samples  []*sample
	features int
	work     int64
	// names has literal names, and globs has paths and sections as a route would match them.
	names, globs map[id]string
	// seen has each name, and each path or section with each of its visitors, whom visitors counts.
	seen     *bloom
	visitors map[id]uint8
}

// windows has the window that is filling, and the last full one until the ledger has taken it.
type windows struct {
	gate       gate
	mutex      sync.Mutex
	open, full *window
}

func (a *Advisor) add(p *pending) {
	p.features = p.names.features()
	p.request = p.features.hashOf(everyFeature)

	ws := &a.responses
	ws.mutex.Lock()
	defer ws.mutex.Unlock()
	if ws.open == nil {
		ws.open = &window{names: map[id]string{}, globs: map[id]string{}, seen: new(bloom), visitors: map[id]uint8{}}
	}
	w := ws.open
	if !w.isFull() {
		w.add(p)
	}
	if w.isFull() && ws.full == nil {
		ws.open, ws.full = nil, w
		ws.gate.filled(w.samples[0].at)
		go func() {
			a.judging.Lock()
			defer a.judging.Unlock()
			a.settle()
		}()
	}
}

// settle moves a full window into the ledger, and returns a copy of the open one. The caller holds a.judging.
func (a *Advisor) settle() *window {
	ws := &a.responses
	ws.mutex.Lock()
	defer ws.mutex.Unlock()
	for ws.full != nil {
		full := ws.full
		ws.mutex.Unlock()
		a.judge(full, a.ledger)
		ws.mutex.Lock()
		ws.full = nil
	}
	if ws.open == nil {
		return &window{}
	}
	return &window{samples: ws.open.samples, names: maps.Clone(ws.open.names), globs: maps.Clone(ws.open.globs)}
}

func (w *window) isFull() bool {
	return len(w.samples) >= windowSamples || w.features >= windowFeatures || w.work >= windowWork
}

func (w *window) add(p *pending) {
	w.samples, w.features, w.work = append(w.samples, p.sample), w.features+len(p.features), w.work+p.work
	for _, f := range p.names.list {
		again := !w.seen.add(f.name)
		if _, kept := w.names[f.name]; !kept && (len(w.names) < firstNames || again && len(w.names) < maxTexts) && isLiteralName(f.text) {
			w.names[f.name] = strings.Clone(f.text)
		}
	}
	if section, isPrefix := sectionOf(p.pathText); isPrefix {
		w.visit(p.section, p.visitor, section, "*")
	}
	w.visit(p.path, p.visitor, p.pathText, "")
}

func (w *window) visit(area, visitor id, path, wildcard string) {
	if w.visitors[area] == crowd || !w.seen.add(area.and(visitor)) {
		return
	}
	w.visitors[area]++
	if w.visitors[area] == crowd && literalPath.MatchString(path) {
		w.globs[area] = strings.Clone(path) + wildcard
	}
}
