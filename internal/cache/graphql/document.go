package graphql

import (
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"
)

const (
	// maxTokens bounds the work on one document. The parser also stops at 1,000 levels of nesting.
	maxTokens = 15000
	maxName   = 128
)

// operations lists a document's operations, one a line, as in "query Product\nmutation Buy\n".
// It is empty for a document that is unclear. Replicas exchange this text, so its form must not change.
type operations string

// A documentParser is parseDocument, or a table of its results.
type documentParser func(text string) operations

// parseDocument returns "" unless each operationName selects the same operation on every server.
func parseDocument(text string) operations {
	// Parsers disagree on where a block string ends that has a fourth quote, and older ones end a comment at these characters.
	if strings.Contains(text, `""""`) || strings.ContainsAny(text, "\u0085\u2028\u2029") {
		return ""
	}
	document, err := parser.ParseQueryWithTokenLimit(&ast.Source{Input: text}, maxTokens)
	if err != nil {
		return ""
	}
	var list strings.Builder
	seen := map[string]bool{}
	for _, operation := range document.Operations {
		folded := strings.ToLower(operation.Name)
		if seen[folded] || len(folded) > maxName || folded == "" && len(document.Operations) > 1 {
			return ""
		}
		seen[folded] = true
		list.WriteString(string(operation.Operation) + " " + operation.Name + "\n")
	}
	return operations(list.String())
}

// choose returns the operation that an operationName selects. An empty one selects a document's only operation.
func (o operations) choose(wanted string) Operation {
	for line := range strings.Lines(string(o)) {
		keyword, name, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		if wanted == "" && len(line) < len(o) || wanted != "" && wanted != name {
			continue
		}
		if keyword == string(ast.Query) {
			return Operation{Kind: Query, Name: name}
		}
		return Operation{Kind: Mutation, Name: name}
	}
	return Operation{Kind: Unclear}
}

// isName reports whether text is empty, or a name that may be shown.
func isName(text string) bool {
	for i, c := range []byte(text) {
		letter := 'a' <= c|0x20 && c|0x20 <= 'z'
		if !letter && c != '_' && (i == 0 || c < '0' || c > '9') {
			return false
		}
	}
	return len(text) <= maxName
}
