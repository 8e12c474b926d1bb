package rig

import (
	"fmt"
	"io"
	"net/http"
	"time"
)

// client keeps no connection, so it leaves no goroutine for a leak check to find.
var client = &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

// request returns the body of a 200 response. Any other status is an error.
func request(method, url string) ([]byte, error) {
	outgoing, err := http.NewRequest(method, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(outgoing)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s %s: %s: %s", method, url, response.Status, body)
	}
	return body, err
}
