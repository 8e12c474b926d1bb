package rig

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
)

// Stub is a running origin-stub.
type Stub struct {
	*Process
	URL string // http://127.0.0.1:port
}

// StubStats is the answer of GET /_stub/stats; origin-stub -help explains the fields.
type StubStats struct {
	Calls            int     `json:"calls"`
	Writes           int     `json:"writes"`
	NotModified      int     `json:"not_modified"`
	NotFound         int     `json:"not_found"`
	Failed           int     `json:"failed"`
	Shed             int     `json:"shed"`
	Concurrency      int     `json:"concurrency"`
	InFlight         int     `json:"in_flight"`
	Peak             int     `json:"peak"`
	Queued           int     `json:"queued"`
	PeakQueued       int     `json:"peak_queued"`
	QueueWaitSeconds float64 `json:"queue_wait_seconds"`
	SaturatedSeconds float64 `json:"saturated_seconds"`
}

// StartStub starts the stub with flags such as "-latency", "100ms". It picks
// -listen unless args give it.
func StartStub(binary string, args ...string) (*Stub, error) {
	address, args, err := withAddress(args, "listen")
	if err != nil {
		return nil, err
	}
	process, err := Start(binary, args, nil)
	if err != nil {
		return nil, err
	}
	stub := &Stub{Process: process, URL: "http://" + address}
	if err := stub.Await(func() error { _, err := stub.Stats(); return err }); err != nil {
		return nil, err
	}
	return stub, nil
}

// Stats returns the stub's counters.
func (s *Stub) Stats() (StubStats, error) {
	return getJSON[StubStats](s.URL + "/_stub/stats")
}

// Calls returns how many GET and HEAD requests for one product have arrived.
func (s *Stub) Calls(id int) (int, error) {
	stats, err := getJSON[struct {
		Calls int `json:"id_calls"`
	}](s.URL + "/_stub/stats?id=" + strconv.Itoa(id))
	return stats.Calls, err
}

// Control changes the stub's behaviour. It takes names and values in turn:
//
//	stub.Control("failure", "503", "retry-after", "2")
//	stub.Control("latency", "1s", "cache-control", "max-age=5", "reset", "all")
func (s *Stub) Control(pairs ...string) error {
	if len(pairs)%2 != 0 {
		return fmt.Errorf("control takes names and values in pairs, not %q", pairs)
	}
	query := url.Values{}
	for index := 0; index < len(pairs); index += 2 {
		query.Set(pairs[index], pairs[index+1])
	}
	_, err := request(http.MethodPost, s.URL+"/_stub/control?"+query.Encode())
	return err
}

func getJSON[Value any](url string) (value Value, err error) {
	body, err := request(http.MethodGet, url)
	if err == nil {
		err = json.Unmarshal(body, &value)
	}
	return value, err
}
