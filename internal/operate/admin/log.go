package admin

import (
	"bufio"
	"encoding/json"
	"net/http"

	"github.com/herdgate/herdgate/internal/operate/tail"
	"github.com/herdgate/herdgate/internal/text/printable"
)

// LogContentType is that of GET /log: one JSON object a line.
const LogContentType = "application/x-ndjson"

// followLog streams requests until the client leaves or the proxy stops.
func (s *server) followLog(w http.ResponseWriter, r *http.Request) {
	parameters, err := parseParameters(r.URL.RawQuery, "path", "result", "status")
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	filter, err := tail.ParseFilter(parameters["path"], parameters["result"], parameters["status"])
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	listener, err := s.Metrics.Live.Listen(filter)
	if err != nil {
		writeError(w, http.StatusServiceUnavailable, err.Error())
		return
	}
	defer listener.Close()

	w.Header().Set("Content-Type", LogContentType)
	w.Header().Set("X-Accel-Buffering", "no") // or an nginx in between holds the lines back
	if r.Method == http.MethodHead {
		return
	}
	buffer, response := bufio.NewWriterSize(w, 32<<10), http.NewResponseController(w)
	encoder := json.NewEncoder(printable.Writer{Out: buffer})
	encoder.SetEscapeHTML(false)
	for buffer.Flush() == nil && response.Flush() == nil && err == nil {
		var lines []tail.Line
		lines, err = listener.Next(r.Context())
		for _, line := range lines {
			_ = encoder.Encode(line) // buffer keeps a write error for Flush
		}
	}
}
