package store_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"github.com/herdgate/herdgate/store"
)

// A purge ends a response whose fetch began before it, even one that is stored after it.
func ExampleStore_Purge() {
	s, err := store.Open(store.Options{MemorySize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = s.Close() }()

	beforeFetch := s.Stamp()
	if _, err := s.Purge(context.Background(), store.Purge{Kind: store.PurgeTag, Value: "product-1"}); err != nil {
		log.Print(err)
	}
	s.Keep(store.NewEntry(store.Response{Key: "http://shop/product/1", Tags: "product-1", Status: 200}, beforeFetch))

	entry, _ := s.Get("http://shop/product/1", http.Header{})
	fmt.Println(s.Check(entry).Purged)
	// Output: true
}
