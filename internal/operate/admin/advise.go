package admin

import "net/http"

func (s *server) advise(w http.ResponseWriter, _ *http.Request) {
	if s.Advisor == nil {
		writeError(w, http.StatusNotFound, "the advisor is off: remove HERDGATE_ADVISOR=off and restart the proxy")
		return
	}
	report, err := s.Advisor.Report(s.Store.Stats())
	if err != nil {
		writeError(w, http.StatusInternalServerError, err.Error())
		return
	}
	writeJSON(w, http.StatusOK, report)
}
