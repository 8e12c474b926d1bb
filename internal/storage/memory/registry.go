package memory

import "sync/atomic"

const registryPage = 256

// registry numbers pointers from 1, so that memory which holds no pointers can refer to them.
// Only the tier's writer changes it. Readers get the numbers that they found under a shard's lock.
type registry[T any] struct {
	pages   atomic.Pointer[[]*[registryPage]*T]
	highest uint32
	unused  []uint32
}

func (r *registry[T]) get(number uint32) *T { return *r.place(number) }

func (r *registry[T]) place(number uint32) **T {
	return &(*r.pages.Load())[(number-1)/registryPage][(number-1)%registryPage]
}

func (r *registry[T]) add(value *T) (number uint32) {
	if last := len(r.unused) - 1; last >= 0 {
		number, r.unused = r.unused[last], r.unused[:last]
	} else {
		if r.highest%registryPage == 0 {
			r.grow()
		}
		r.highest++
		number = r.highest
	}
	*r.place(number) = value
	return number
}

func (r *registry[T]) grow() {
	var pages []*[registryPage]*T
	if current := r.pages.Load(); current != nil {
		pages = *current
	}
	pages = append(pages, new([registryPage]*T))
	r.pages.Store(&pages)
}

func (r *registry[T]) remove(number uint32) {
	*r.place(number) = nil
	r.unused = append(r.unused, number)
}
