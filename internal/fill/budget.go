package fill

import "sync/atomic"

// Budget bounds the bytes held by all bodies in progress.
type Budget struct{ free atomic.Int64 }

// Take reserves size bytes, or reports false if they are not to be had.
func (b *Budget) Take(size int64) bool {
	for {
		free := b.free.Load()
		if size > free {
			return false
		}
		if b.free.CompareAndSwap(free, free-size) {
			return true
		}
	}
}

// Give adds size bytes to the budget.
func (b *Budget) Give(size int64) { b.free.Add(size) }
