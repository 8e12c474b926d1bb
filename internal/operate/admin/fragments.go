package admin

import (
	"fmt"
	"strings"

	"github.com/herdgate/herdgate/httpcache"
)

// explainFragments gives a line to each fragment of a page, indented by its depth.
func explainFragments(fragments []httpcache.FragmentReport) (sentences []string) {
	if len(fragments) > 0 {
		sentences = append(sentences, "It is assembled from these ESI fragments, and Cache-Status says hit only if each of them is one:")
	}
	for _, f := range fragments {
		sentences = append(sentences, fmt.Sprintf("%s%.300q: %s", strings.Repeat("  ", f.Depth), f.Src, fragmentResult(f)))
	}
	return sentences
}

func fragmentResult(f httpcache.FragmentReport) string {
	switch {
	case f.Result == "error":
		return "it fails, because " + f.Reason + "."
	case f.Status >= 300:
		return fmt.Sprintf("it fails, because its status is %d.", f.Status)
	case f.Result == "rule":
		return "its route answers it, without the origin."
	case f.Result == "hit":
		return "a hit, fresh for another " + spellSeconds(f.TTLSeconds) + "."
	case f.Result == "stale":
		return "a stale hit, which starts a refresh."
	case f.Result == "pass":
		return "not stored (" + f.Reason + "), so each view asks the origin."
	}
	return "a miss: the next view fetches it."
}
