package admin

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/herdgate/herdgate/internal/operate/metrics"
)

// DefaultHotLimit is how many URLs GET /hot lists unless it is given a limit.
const DefaultHotLimit = 1000

func (s *server) hot(w http.ResponseWriter, r *http.Request) {
	parameters, err := parseParameters(r.URL.RawQuery, "limit")
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	limit := DefaultHotLimit
	if text, given := parameters["limit"]; given {
		limit, err = strconv.Atoi(text)
		if err != nil || limit < 1 || limit > metrics.MaxHotURLs {
			writeError(w, http.StatusBadRequest, fmt.Sprintf("limit is %q: want 1 to %d", text, metrics.MaxHotURLs))
			return
		}
	}
	writeJSON(w, http.StatusOK, s.Metrics.Hot(limit))
}
