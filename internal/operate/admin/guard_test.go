package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestWhoMayUseWhichRoute(t *testing.T) {
	const (
		token  = "correct horse"
		local  = "127.0.0.1:50000"
		remote = "192.0.2.1:50000" // only ever written into a request, never dialled
	)
	type fields map[string]string
	bearer := "Bearer " + token
	for _, test := range []struct {
		name, token, peer, host string
		fields                  fields
		page, operator          int
	}{
		{"local", "", local, "127.0.0.1:9180", nil, 200, 200},
		{"local by name", "", local, "LocalHost:9180", nil, 200, 200},
		{"local over IPv6", "", "[::1]:50000", "[::1]:9180", nil, 200, 200},
		{"local on a dual-stack socket", "", "[::ffff:127.0.0.1]:50000", "localhost", nil, 200, 200},
		{"the page itself", "", local, "localhost:9180", fields{"Sec-Fetch-Site": "same-origin", "Origin": "http://localhost:9180"}, 200, 200},
		{"remote", "", remote, "localhost:9180", nil, 403, 403},
		{"remote with an empty token", "", remote, "localhost:9180", fields{"Authorization": "Bearer "}, 403, 403},
		{"remote claiming to be local", "", remote, "localhost", fields{"X-Forwarded-For": "127.0.0.1"}, 403, 403},
		{"relayed by a local proxy", "", local, "localhost", fields{"X-Forwarded-For": "192.0.2.1"}, 403, 403},
		{"foreign Host", "", local, "other.example:9180", fields{"Sec-Fetch-Site": "same-origin"}, 403, 403},
		{"foreign Host that starts like ours", "", local, "localhost.other.example", nil, 403, 403},
		{"another site", "", local, "localhost:9180", fields{"Sec-Fetch-Site": "cross-site"}, 200, 403},
		{"another port", "", local, "localhost:9180", fields{"Sec-Fetch-Site": "same-site"}, 200, 403},
		{"another port, older browser", "", local, "localhost:9180", fields{"Origin": "http://localhost:8080"}, 200, 403},
		{"a sandboxed frame", "", local, "localhost:9180", fields{"Origin": "null"}, 200, 403},

		{"token", token, remote, "herdgate-1:9180", fields{"Authorization": bearer}, 200, 200},
		{"token, scheme in lower case", token, remote, "herdgate-1", fields{"Authorization": "bearer " + token}, 200, 200},
		{"token missing", token, remote, "herdgate-1", nil, 200, 401},
		{"token missing on loopback", token, local, "localhost", nil, 200, 401},
		{"token cut short", token, local, "localhost", fields{"Authorization": bearer[:len(bearer)-1]}, 200, 401},
		{"token too long", token, local, "localhost", fields{"Authorization": bearer + "s"}, 200, 401},
		{"token under another scheme", token, local, "localhost", fields{"Authorization": "Basic " + token}, 200, 401},
		{"token from another site", token, local, "localhost", fields{"Authorization": bearer, "Origin": "http://other.example"}, 200, 403},
	} {
		t.Run(test.name, func(t *testing.T) {
			r := newReplica(t, test.token, "")
			for line, want := range map[string]int{
				"GET /healthz": 200, "GET /readyz": 200, "GET /metrics": 200,
				"GET /": test.page, "GET /status.js": test.page,
				"GET /status": test.operator, "GET /advice": test.operator, "GET /entries?url=/a": test.operator,
				"PUT /entries?url=/a": test.operator, "POST /purge?tag=news": test.operator,
			} {
				method, target, _ := strings.Cut(line, " ")
				request := httptest.NewRequest(method, target, nil)
				request.RemoteAddr, request.Host = test.peer, test.host
				request.Header.Set("Cache-Control", "max-age=60")
				for name, value := range test.fields {
					request.Header.Set(name, value)
				}
				recorder := httptest.NewRecorder()
				r.admin.Config.Handler.ServeHTTP(recorder, request)
				if recorder.Code != want {
					t.Errorf("%s: got %d %s, want %d", line, recorder.Code, recorder.Body, want)
				}
				if challenged := recorder.Header().Get("WWW-Authenticate") != ""; challenged != (want == http.StatusUnauthorized) {
					t.Errorf("%s: WWW-Authenticate sent is %v", line, challenged)
				}
			}
			purged, stored := r.store.Stats().Purges["tag"] > 0, r.get("/a").isHit()
			if allowed := test.operator == http.StatusOK; purged != allowed || stored != allowed {
				t.Errorf("purged is %v and stored is %v, want %v", purged, stored, allowed)
			}
		})
	}
}

func TestAnyLineOfAProxyFieldIsNotLocal(t *testing.T) {
	r := newReplica(t, "", "")
	for _, field := range []string{"X-Forwarded-For", "forwarded", "Via", "X-Real-IP", "X-Forwarded-Host", "X-Forwarded-Proto", "True-Client-IP", "CF-Connecting-IP"} {
		expectError(t, r.call("GET /status", "", field, ""), http.StatusForbidden, "came through a proxy")
	}
}
