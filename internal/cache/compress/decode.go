package compress

import (
	"bytes"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// Decode undoes the coding that a Content-Encoding names. It fails for an
// unknown coding, and if the result has more than limit bytes.
func Decode(contentEncoding string, coded []byte, limit int64) ([]byte, error) {
	codings, err := policy.ParseCodings([]string{contentEncoding})
	if err != nil {
		return nil, err
	}
	return decode(codings[0], bytes.NewReader(coded), limit)
}
