package purgelog

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// anyOf is texts in lower case, of which at least one must be present.
type anyOf []string

func (literals anyOf) isIn(text string) bool {
	return slices.ContainsFunc(literals, func(literal string) bool { return strings.Contains(text, literal) })
}

func (literals anyOf) shortest() int {
	return len(slices.MinFunc(literals, func(a, b string) int { return len(a) - len(b) }))
}

// literalsOf returns conditions that hold for every text in which the expression is found, once that text is in lower case.
func literalsOf(expression *syntax.Regexp) (needs []anyOf) {
	switch expression.Op {
	case syntax.OpLiteral:
		// U+FFFD also matches invalid bytes, and a letter such as s has another case that does not lower to it.
		inexact := func(r rune) bool {
			return r == utf8.RuneError || expression.Flags&syntax.FoldCase != 0 && !hasOneLowerCase(r)
		}
		for piece := range strings.FieldsFuncSeq(string(expression.Rune), inexact) {
			needs = append(needs, anyOf{strings.ToLower(piece)})
		}
	case syntax.OpConcat, syntax.OpCapture, syntax.OpPlus:
		for _, part := range expression.Sub {
			needs = append(needs, literalsOf(part)...)
		}
	case syntax.OpRepeat:
		if expression.Min > 0 {
			return literalsOf(expression.Sub[0])
		}
	case syntax.OpAlternate:
		var union anyOf
		for _, alternative := range expression.Sub {
			choices := literalsOf(alternative)
			if len(choices) == 0 {
				return nil
			}
			union = append(union, slices.MaxFunc(choices, func(a, b anyOf) int { return a.shortest() - b.shortest() })...)
		}
		return []anyOf{union}
	}
	return needs
}

func hasOneLowerCase(r rune) bool {
	for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
		if unicode.ToLower(other) != unicode.ToLower(r) {
			return false
		}
	}
	return true
}
