package printable

import (
	"bytes"
	"encoding/json"
	"testing"
)

func TestLineEscapesControlsAndKeepsLetters(t *testing.T) {
	const want = `\u000a\u001b\u007f\u009b\u202e\u2066\u061c\u200b\u2028\udb40\udc41\ufffd é本שלום\`
	if got := Line("\n\x1b\x7f\u009b\u202e\u2066\u061c\u200b\u2028\U000e0041\x9b é本שלום\\"); got != want {
		t.Errorf("got %q", got)
	}
}

func TestEscapedJSONDecodesToTheSameText(t *testing.T) {
	const text = "a\\\u202e\u009b\x7f\U000e0041\n"
	var out bytes.Buffer
	if err := json.NewEncoder(Writer{&out}).Encode(text); err != nil {
		t.Fatal(err)
	}
	var decoded string
	if err := json.Unmarshal(out.Bytes(), &decoded); err != nil || decoded != text || out.String() != `"a\\\u202e\u009b\u007f\udb40\udc41\n"`+"\n" {
		t.Errorf("%q decodes to %q, %v", out.String(), decoded, err)
	}
}
