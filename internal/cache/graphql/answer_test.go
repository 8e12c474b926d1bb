package graphql

import (
	"strings"
	"testing"
	"testing/iotest"
)

func TestAnswers(t *testing.T) {
	for want, bodies := range map[Answer][]string{
		Data: {
			`{"data":{"a":1}}`, " {\"data\":{}}\n", `{"data":{"errors":[{"message":"a field"}],"b":"\"errors\":[1]"},"extensions":{"errors":[1]}}`,
			`{"errors":[],"data":{}}`, `{"data":{},"errors":null}`,
		},
		Failed: {
			`{"errors":[{"message":"boom"}]}`, `{"data":{"a":null},"errors":[{"message":"x","path":["a"],"extensions":{"code":"INTERNAL_SERVER_ERROR"}}]}`,
			`{"data":{},"\u0065rrors":[{}]}`, `{"data":{},"errors":[],"errors":[{}]}`, `{"data":{},"Errors":[{}]}`,
			`{"data":{"a":"` + strings.Repeat("x", 1<<16) + `"},"errors":[{}]}`,
		},
		Refused: {
			`{"errors":[{"message":"PersistedQueryNotFound"}]}`, `{"errors":[{},{"extensions":{"code":"FORBIDDEN"}}],"data":{}}`,
			`{"errors":[{"extensions":{"category":"graphql-authorization"}}]}`, `{"data":{},"errors":"no"}`, `{"data":{},"errors":["no"]}`, `{"errors":[`,
		},
		Unreadable: {"", "<html>", "{}", `{"data":null}`, `[{"data":{}}]`, `{"data":{}`, `{"data":{}}{"errors":[{}]}`, `{"data":{},}`, "\r\n---\r\n"},
	} {
		for _, body := range bodies {
			if got := ReadAnswer(iotest.HalfReader(strings.NewReader(body))); got != want {
				t.Errorf("%.100q is of kind %d, want %d", body, got, want)
			}
		}
	}
}
