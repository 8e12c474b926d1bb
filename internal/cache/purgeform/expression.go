package purgeform

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"slices"
	"strings"
)

const (
	// maxExpression is twice what the senders put in one field.
	maxExpression = 16 << 10
	// maxExpansion bounds the bytes of the strings that expand returns.
	maxExpansion = 256 << 10
	// maxClass is the size of the largest character class that expand lists.
	maxClass = 64

	// In the results of expand these stand for ^ and $. No URL or field holds them.
	textStart = "\x02"
	textEnd   = "\x03"
)

// parse reads an expression. source says where it came from, for the error.
func parse(source, expression string) (*syntax.Regexp, error) {
	switch {
	case expression == "":
		return nil, fmt.Errorf("%s is empty: send .* to purge everything", source)
	case len(expression) > maxExpression:
		return nil, fmt.Errorf("%s has %d bytes, and the limit is %d", source, len(expression), maxExpression)
	}
	parsed, err := syntax.Parse(expression, syntax.Perl)
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, fmt.Errorf("%s is not an RE2 expression: %s in %.80q", source, fault.Code, fault.Expr)
	}
	return parsed, err
}

// readURLPattern returns a URL or a Prefix if the expression amounts to one,
// and else a Pattern. One that matches every URL is the Prefix "/".
func readURLPattern(source, expression string) (Purge, error) {
	parsed, err := parse(source, expression)
	if err != nil {
		return Purge{}, err
	}
	if matchesEverything(parsed) {
		return Purge{Kind: Prefix, Value: "/"}, nil
	}
	parts := trimOpenEnd(sequence(parsed))
	if matches, ok := expand(&syntax.Regexp{Op: syntax.OpConcat, Sub: parts}); ok && len(matches) == 1 {
		text, atStart := strings.CutPrefix(matches[0], textStart)
		path, atEnd := strings.CutSuffix(text, textEnd)
		switch {
		case !strings.HasPrefix(path, "/") || strings.ContainsAny(path, textStart+textEnd):
		case atStart && atEnd:
			return Purge{Kind: URL, Value: path}, nil
		case atStart, text == "/":
			return Purge{Kind: Prefix, Value: path}, nil
		}
	}
	return Purge{Kind: Pattern, Value: expression}, nil
}

// matchesEverything reports whether an expression is one of the usual ways to
// match any text that is not empty, such as ".*", "^.*$" and ".+".
func matchesEverything(expression *syntax.Regexp) bool {
	parts := sequence(expression)
	if len(parts) > 0 && parts[0].Op == syntax.OpBeginText {
		parts = parts[1:]
	}
	if len(parts) == 2 && repeatsAny(parts[0], syntax.OpPlus) && parts[1].Op == syntax.OpEndText {
		return true
	}
	parts = trimOpenEnd(parts)
	return len(parts) == 0 || len(parts) == 1 && (isAny(parts[0]) || repeatsAny(parts[0], syntax.OpPlus))
}

// sequence returns the parts that an expression matches one after another.
func sequence(expression *syntax.Regexp) []*syntax.Regexp {
	if expression.Op != syntax.OpConcat && expression.Op != syntax.OpCapture {
		return []*syntax.Regexp{expression}
	}
	var parts []*syntax.Regexp
	for _, sub := range expression.Sub {
		parts = append(parts, sequence(sub)...)
	}
	return parts
}

// trimOpenEnd drops the last parts if they make no difference to a search,
// such as ".*", ".*$" and "/?".
func trimOpenEnd(parts []*syntax.Regexp) []*syntax.Regexp {
	if n := len(parts); n > 1 && parts[n-1].Op == syntax.OpEndText && repeatsAny(parts[n-2], syntax.OpStar) {
		parts = parts[:n-1]
	}
	optional := []syntax.Op{syntax.OpStar, syntax.OpQuest, syntax.OpEmptyMatch}
	for len(parts) > 0 && slices.Contains(optional, parts[len(parts)-1].Op) {
		parts = parts[:len(parts)-1]
	}
	return parts
}

func isAny(expression *syntax.Regexp) bool {
	return expression.Op == syntax.OpAnyChar || expression.Op == syntax.OpAnyCharNotNL
}

func repeatsAny(expression *syntax.Regexp, repetition syntax.Op) bool {
	return expression.Op == repetition && isAny(expression.Sub[0])
}

// expand lists every string that an expression matches. It reports false if
// there are too many.
func expand(expression *syntax.Regexp) ([]string, bool) {
	switch expression.Op {
	case syntax.OpEmptyMatch:
		return []string{""}, true
	case syntax.OpBeginText:
		return []string{textStart}, true
	case syntax.OpEndText:
		return []string{textEnd}, true
	case syntax.OpLiteral:
		return []string{string(expression.Rune)}, expression.Flags&syntax.FoldCase == 0 && !slices.ContainsFunc(expression.Rune, isMarker)
	case syntax.OpCharClass:
		return expandClass(expression.Rune)
	case syntax.OpQuest:
		matches, ok := expand(expression.Sub[0])
		return append(matches, ""), ok
	case syntax.OpAlternate:
		return expandAlternatives(expression.Sub)
	case syntax.OpConcat, syntax.OpCapture:
		return expandSequence(expression.Sub)
	}
	return nil, false
}

func isMarker(r rune) bool {
	return strings.ContainsRune(textStart+textEnd, r)
}

// expandClass takes the first and last character of each range.
func expandClass(ranges []rune) ([]string, bool) {
	var matches []string
	for bounds := range slices.Chunk(ranges, 2) {
		for r := bounds[0]; r <= bounds[1]; r++ {
			if len(matches) == maxClass || isMarker(r) {
				return nil, false
			}
			matches = append(matches, string(r))
		}
	}
	return matches, len(matches) > 0
}

func expandAlternatives(alternatives []*syntax.Regexp) ([]string, bool) {
	var matches []string
	total := 0
	for _, alternative := range alternatives {
		more, ok := expand(alternative)
		total += size(more)
		if !ok || total > maxExpansion {
			return nil, false
		}
		matches = append(matches, more...)
	}
	return matches, true
}

func expandSequence(parts []*syntax.Regexp) ([]string, bool) {
	matches := []string{""}
	for _, part := range parts {
		tails, ok := expand(part)
		if !ok || int64(size(matches))*int64(len(tails))+int64(size(tails))*int64(len(matches)) > maxExpansion {
			return nil, false
		}
		joined := make([]string, 0, len(matches)*len(tails))
		for _, head := range matches {
			for _, tail := range tails {
				joined = append(joined, head+tail)
			}
		}
		matches = joined
	}
	return matches, true
}

// size counts a byte more for each string, so that empty ones count too.
func size(matches []string) int {
	total := len(matches)
	for _, match := range matches {
		total += len(match)
	}
	return total
}
