package memory

import (
	"sync/atomic"
	"unsafe"
)

// smallestMapping is the size below which a block is not worth pages of its own.
const smallestMapping = 12 << 10

var offHeap atomic.Int64

// OffHeap is the memory that all tiers of this process hold outside Go's heap, where Go's memory limit does not see it.
func OffHeap() int64 { return offHeap.Load() }

// block is zeroed memory that holds no pointers. It must be freed, and not touched afterwards.
type block struct {
	data   []byte
	mapped bool
}

// allocate takes the block from the heap if it is small or the system maps none.
func allocate(size int) block {
	if size >= smallestMapping {
		if data := mapPages(size); data != nil {
			offHeap.Add(int64(size))
			return block{data: data, mapped: true}
		}
	}
	return block{data: make([]byte, size)}
}

// allocateSlice returns count values of T, a type without pointers, and the block that they are in.
func allocateSlice[T any](count int) ([]T, block) {
	var one T
	b := allocate(count * int(unsafe.Sizeof(one)))
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b.data))), count), b
}

func (b *block) free() {
	if b.mapped && unmapPages(b.data) {
		offHeap.Add(-int64(len(b.data)))
	}
	*b = block{}
}
