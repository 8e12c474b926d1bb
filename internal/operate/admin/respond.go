package admin

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/text/printable"
	"github.com/herdgate/herdgate/store"
)

type errorBody struct {
	Error string `json:"error"`
}

// receiptBody answers a change to the cache. It has an error if the change was
// made here but is not known to have reached the whole fleet.
type receiptBody struct {
	Error     string `json:"error,omitempty"`
	Replicas  int    `json:"replicas"`
	Confirmed int    `json:"confirmed"`
}

// warnedReceipt adds why a purge may not do what was meant.
type warnedReceipt struct {
	receiptBody
	Warnings []string `json:"warnings,omitempty"`
}

func writeJSON[Body any](w http.ResponseWriter, status int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(printable.Writer{Out: w})
	encoder.SetEscapeHTML(false) // URLs stay readable in a terminal; nosniff keeps browsers from rendering them
	_ = encoder.Encode(body)     // it fails only if the client has left
}

func writeError(w http.ResponseWriter, status int, message string) {
	writeJSON(w, status, errorBody{Error: message})
}

func writeReceipt(w http.ResponseWriter, receipt store.Receipt, err error, warnings ...string) {
	body := warnedReceipt{receiptBody{Replicas: receipt.Replicas, Confirmed: receipt.Confirmed}, warnings}
	switch status := statusOf(err); status {
	case http.StatusOK:
		writeJSON(w, status, body)
	case http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		body.Error = err.Error()
		writeJSON(w, status, body)
	default:
		writeError(w, status, err.Error())
	}
}

func statusOf(err error) int {
	switch {
	case err == nil:
		return http.StatusOK
	case errors.Is(err, httpcache.ErrTooLarge):
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, httpcache.ErrInvalid):
		return http.StatusBadRequest
	case errors.Is(err, store.ErrRedisUnavailable):
		return http.StatusServiceUnavailable
	case errors.Is(err, store.ErrUnconfirmed):
		return http.StatusGatewayTimeout
	default:
		return http.StatusInternalServerError
	}
}
