package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
)

const categoryCount = 100

var (
	finishes = [...]string{"Brass", "Canvas", "Cedar", "Copper", "Enamel", "Linen", "Slate", "Wool"}
	articles = [...]string{"basket", "bell", "bucket", "gate", "lantern", "stool", "trough", "whistle"}
)

// catalog derives each product from its id and the seed, and stores only writes.
type catalog struct {
	size     uint64
	seed     uint64
	bodySize int

	mutex   sync.RWMutex
	written map[uint64]revision
}

// revision is the part of a product that a write changes.
type revision struct {
	Version uint64 `json:"version"`
	Value   string `json:"value,omitempty"`
}

type product struct {
	ID uint64 `json:"id"`
	revision
	Name       string `json:"name"`
	Category   uint64 `json:"category"`
	PriceCents uint64 `json:"price_cents"`
}

func (c *catalog) holds(id uint64) bool { return id >= 1 && id <= c.size }

func (c *catalog) read(id uint64) product {
	c.mutex.RLock()
	defer c.mutex.RUnlock()
	return c.describe(id, c.revisionOf(id))
}

// write raises the version, and replaces the value unless the new one is empty.
func (c *catalog) write(id uint64, value string) product {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	next := c.revisionOf(id)
	next.Version++
	if value != "" {
		next.Value = value
	}
	c.written[id] = next
	return c.describe(id, next)
}

func (c *catalog) revisionOf(id uint64) revision {
	if current, found := c.written[id]; found {
		return current
	}
	return revision{Version: 1}
}

func (c *catalog) describe(id uint64, current revision) product {
	traits := scramble(c.seed, id)
	return product{
		ID:         id,
		revision:   current,
		Name:       finishes[traits%8] + " " + articles[(traits>>3)%8],
		Category:   id % categoryCount,
		PriceCents: 100 + (traits>>6)%20_000,
	}
}

// body is the product as a line of JSON. Spaces before the newline bring it to
// bodySize; a longer product is not cut.
func (c *catalog) body(item product) []byte {
	encoded, err := json.Marshal(item)
	if err != nil {
		panic(err) // strings and integers always encode
	}
	body := append(make([]byte, 0, max(c.bodySize, len(encoded)+1)), encoded...)
	body = append(body, strings.Repeat(" ", cap(body)-len(body)-1)...)
	return append(body, '\n')
}

func (p product) entityTag() string { return fmt.Sprintf(`"%d-v%d"`, p.ID, p.Version) }

func (p product) surrogateKeys() string {
	return fmt.Sprintf("product-%d category-%d", p.ID, p.Category)
}
