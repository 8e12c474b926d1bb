package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

var adminClient = &http.Client{Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: connections}}

// call asks herdgate's admin API, and fails on any status but 200.
func (running *server) call(method, target string) ([]byte, error) {
	request, err := http.NewRequest(method, running.admin.AdminURL+target, nil)
	if err != nil {
		return nil, err
	}
	response, err := adminClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s: %s", method, target, response.Status, body)
	}
	return body, err
}

// purge returns how long a purge took to be confirmed.
func (running *server) purge(query string) (time.Duration, error) {
	began := time.Now()
	body, err := running.call(http.MethodPost, "/purge?"+query)
	took := time.Since(began)
	if err != nil {
		return 0, err
	}
	var answer struct{ Replicas, Confirmed int }
	if err := json.Unmarshal(body, &answer); err != nil || answer.Confirmed == 0 || answer.Confirmed != answer.Replicas {
		return 0, fmt.Errorf("purge of %s is not confirmed: %s", query, body)
	}
	return took, nil
}
