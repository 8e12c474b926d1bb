package warm

import (
	"regexp"

	"github.com/herdgate/herdgate/internal/text/mask"
)

var word = regexp.MustCompile(`[^\s"]+`)

// masked makes text that quotes listed URLs fit for the log.
func masked(text string) string { return word.ReplaceAllStringFunc(text, mask.Credentials) }
