package metrics

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestAccessLogHasTheClientAgeRouteAndOperation(t *testing.T) {
	var output bytes.Buffer
	m, exchange := New(Options{AccessLog: slog.New(slog.NewJSONHandler(&output, nil))}), memoryHit
	exchange.Age, exchange.Route = 12500*time.Millisecond, "/product/*"
	m.Served(exchange)
	exchange.Operation = "Prices"
	m.Served(exchange)
	const common = `"client":"127.0.0.1","age":12,"route":"/product/*"`
	if lines := strings.Split(output.String(), "\n"); !strings.HasSuffix(lines[0], common+"}") || !strings.HasSuffix(lines[1], common+`,"operation":"Prices"}`) {
		t.Errorf("got %s", &output)
	}
}
