package main

import (
	"net"
	"testing"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

func TestTheGeneratorAcceptsTheControlsAnswers(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	go func() { _ = acceptControl(listener) }()
	traffic := load.Traffic{Seed: 1, Rate: 1000, Duration: 200 * time.Millisecond, Keys: load.CatalogSize, Exponent: 1.1, MissingShare: 0.2, MissingPool: 10}
	statuses := map[int]int{}
	generator := load.Generator{Targets: []string{listener.Addr().String()}, Timeout: 30 * time.Second, Connections: 2, Observe: func(exchange load.Exchange) {
		if statuses[exchange.Status]++; exchange.Outcome != load.Hit {
			t.Errorf("%+v", exchange)
		}
	}}
	if err := generator.Run(t.Context(), time.Now(), traffic.Arrivals()); err != nil || statuses[200] == 0 || statuses[404] == 0 {
		t.Errorf("error %v, statuses %v", err, statuses)
	}
}
