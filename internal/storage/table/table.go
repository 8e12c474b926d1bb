// Package table has the type under which structs hold an otter cache.
//
// If a struct had a field of type *otter.Cache, the compiler would generate all of otter again
// in every package that can reach that struct. That takes seconds for each package.
package table

// Table is a concurrent map that may evict. An *otter.Cache is one.
type Table[K comparable, V any] interface {
	GetIfPresent(K) (V, bool)
	Set(K, V) (V, bool)
	SetIfAbsent(K, V) (V, bool)
	Invalidate(K) (V, bool)
	InvalidateAll()
	CleanUp()
	EstimatedSize() int
}
