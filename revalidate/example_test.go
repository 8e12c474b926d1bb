package revalidate_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

type slowOrigin struct{ answer chan string }

func (slowOrigin) Fields() keying.Fields { return http.Header{} }

func (o slowOrigin) Fetch(_ context.Context, flight *revalidate.Flight) revalidate.Outcome {
	entry := store.NewEntry(store.Response{Key: "http://shop/", Status: 200, Body: []byte(<-o.answer)}, flight.Stamp())
	return revalidate.Outcome{Kind: revalidate.Stored, Entry: entry}
}

// Two requests for one key share a flight.
func ExampleCoordinator_Join() {
	s, err := store.Open(store.Options{MemorySize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	coordinator := revalidate.New(s, revalidate.Options{})
	defer coordinator.Close()

	origin := slowOrigin{make(chan string)}
	prepare := func() revalidate.Fetcher { return origin }
	first := coordinator.Join(revalidate.Job{Key: "http://shop/"}, nil, prepare)
	defer first.Leave()
	second := coordinator.Join(revalidate.Job{Key: "http://shop/"}, nil, prepare)
	defer second.Leave()

	origin.answer <- "hello"
	<-second.Announced()
	fmt.Println(first == second, string(second.Outcome().Entry.Body))
	// Output: true hello
}
