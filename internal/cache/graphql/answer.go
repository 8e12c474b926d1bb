package graphql

import (
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Answer is what the body of a response says about its query.
type Answer uint8

// The kinds of answer. Only Data may be stored.
const (
	// Unreadable is anything but one JSON object with data or errors, such as a page or the parts of @defer.
	Unreadable Answer = iota
	Data
	// Refused has an error that concerns the request, such as FORBIDDEN or PersistedQueryNotFound.
	Refused
	// Failed has only errors without a code, or with INTERNAL_SERVER_ERROR. It is GraphQL's 500.
	Failed
)

// ReadAnswer reads a body without a content coding. It holds one token at a time, whatever the size of the data.
func ReadAnswer(body io.Reader) Answer {
	decoder := jsontext.NewDecoder(body, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	start, err := decoder.ReadToken()
	if err != nil || start.Kind() != '{' {
		return Unreadable
	}
	answer := Unreadable
	for decoder.PeekKind() == '"' {
		token, err := decoder.ReadToken()
		if err != nil {
			return Unreadable
		}
		name, kind := token.String(), decoder.PeekKind()
		if strings.EqualFold(name, "errors") && kind != 'n' {
			found, has := readErrors(decoder)
			if has {
				return found
			}
			continue
		}
		if name == "data" && kind == '{' {
			answer = Data
		}
		if decoder.SkipValue() != nil {
			return Unreadable
		}
	}
	_, closing := decoder.ReadToken()
	_, end := decoder.ReadToken()
	if closing != nil || !errors.Is(end, io.EOF) {
		return Unreadable
	}
	return answer
}

type reportedError struct {
	Message    string `json:"message"`
	Extensions struct {
		Code string `json:"code"`
		// Category is what Magento and WPGraphQL have in place of a code.
		Category string `json:"category"`
	} `json:"extensions"`
}

// readErrors reads the value of "errors". Some servers send an empty list when they have none.
func readErrors(decoder *jsontext.Decoder) (answer Answer, has bool) {
	start, err := decoder.ReadToken()
	if err != nil || start.Kind() != '[' {
		return Refused, true
	}
	for decoder.PeekKind() != ']' {
		var reported reportedError
		err := json.UnmarshalDecode(decoder, &reported)
		if err != nil || !reported.blamesServer() {
			return Refused, true
		}
		has = true
	}
	_, _ = decoder.ReadToken() // the bracket that PeekKind has seen
	return Failed, has
}

func (e *reportedError) blamesServer() bool {
	return !strings.HasPrefix(e.Message, "PersistedQuery") &&
		slices.Contains([]string{"", "INTERNAL_SERVER_ERROR"}, e.Extensions.Code) &&
		slices.Contains([]string{"", "internal"}, e.Extensions.Category)
}
