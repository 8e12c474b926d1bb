package esi

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
)

// Parsed is what Parse found in a body.
type Parsed struct {
	*Template
	// HasMarkup is false if the template is the body, byte for byte.
	HasMarkup bool
	// Malformed describes the first piece of malformed markup, or is nil. Such markup is left out of the template.
	Malformed error
}

// Parse reads a body, which must not change afterwards. Its only error is ErrTooMany.
//
// As in Varnish, there is no markup inside an HTML comment, a CDATA section or the tag of another element.
// Unlike Varnish, it does not ask that the body start with "<": a fragment often starts with text.
func Parse(body []byte) (Parsed, error) {
	p := parser{body: body}
	for p.position < len(body) {
		p.readText()
		p.readTag()
		if len(p.runs) > MaxFragments {
			return Parsed{}, ErrTooMany
		}
	}
	switch {
	case p.inRemove:
		p.note(len(body), errors.New("<esi:remove> is never closed"))
	case p.inComment:
		p.note(len(body), errors.New("<!--esi is never closed"))
	}
	p.drop(len(body), len(body))
	p.runs = append(p.runs, run{text: p.text})
	return Parsed{Template: &Template{runs: p.runs}, HasMarkup: len(p.runs) > 1 || len(p.text) != len(body), Malformed: p.malformed}, nil
}

type parser struct {
	body     []byte
	position int
	// kept is where the bytes start that are neither in text nor dropped.
	kept int
	// text is the run that is being built.
	text []byte
	runs []run
	// inComment is true between "<!--esi" and "-->".
	inRemove, inComment bool
	malformed           error
}

// readText moves to the next "<", or to the end.
func (p *parser) readText() {
	text := p.body[p.position:]
	if end := bytes.IndexByte(text, '<'); end >= 0 {
		text = text[:end]
	}
	if p.inComment {
		if end := bytes.Index(text, []byte("-->")); end >= 0 {
			p.drop(p.position+end, p.position+end+len("-->"))
			p.inComment = false
		}
	}
	p.position += len(text)
}

// readTag moves past whatever starts with the "<" at the position.
func (p *parser) readTag() {
	start := p.position
	switch {
	case p.accept("<!--esi"):
		if p.inRemove {
			p.note(start, errors.New("<!--esi is inside <esi:remove>"))
		}
		p.drop(start, p.position)
		p.inComment = true
	case p.accept("<!--"):
		p.skipPast("-->")
		p.inComment = false // comments do not nest, so this also ends "<!--esi"
	case p.accept("<![CDATA["):
		p.skipPast("]]>")
	case p.accept("<esi:"), p.accept("</esi:"):
		p.skipPast(">")
		p.drop(start, p.position)
		p.note(start, p.apply(string(p.body[start:p.position])))
	default:
		p.skipPast(">")
	}
}

func (p *parser) accept(prefix string) bool {
	rest := p.body[p.position:]
	if len(rest) < len(prefix) || string(rest[:len(prefix)]) != prefix {
		return false
	}
	p.position += len(prefix)
	return true
}

func (p *parser) skipPast(end string) {
	if found := bytes.Index(p.body[p.position:], []byte(end)); found >= 0 {
		p.position += found + len(end)
	} else {
		p.position = len(p.body)
	}
}

// drop leaves the bytes from start to end out of the template. Those before them join the run, unless they are inside esi:remove.
func (p *parser) drop(start, end int) {
	switch before := p.body[p.kept:start:start]; {
	case p.inRemove:
	case len(p.text) == 0:
		p.text = before // it has no spare capacity, so the next append copies it
	default:
		p.text = append(p.text, before...)
	}
	p.kept = end
}

func (p *parser) note(position int, problem error) {
	if problem != nil && p.malformed == nil {
		p.malformed = fmt.Errorf("at byte %d: %w", position, problem)
	}
}

// apply carries out one tag of the esi namespace, and returns what is wrong with it.
func (p *parser) apply(source string) error {
	t, err := readTag(source)
	switch {
	case err != nil:
		return err
	case t.name == "remove":
		return p.applyRemove(&t)
	case t.name != "include" && t.name != "comment":
		return fmt.Errorf("the element %.40q is not supported", "esi:"+t.name)
	case p.inRemove, t.end, t.name == "comment":
		return nil
	case t.include.Src == "":
		return errors.New("<esi:include> has no src")
	}
	p.runs, p.text = append(p.runs, run{text: p.text, include: t.include}), nil
	return nil
}

func (p *parser) applyRemove(t *tag) error {
	switch {
	case t.empty:
		return errors.New("<esi:remove/> has nothing to remove")
	case t.end && !p.inRemove:
		return errors.New("</esi:remove> closes nothing")
	case !t.end && p.inRemove:
		return errors.New("<esi:remove> is inside another")
	}
	p.inRemove = !t.end
	return nil
}

// tag is a start tag, an end tag such as </esi:remove>, or an empty one such as <esi:include/>.
type tag struct {
	name       string
	end, empty bool
	include    Include
}

const spaces = " \t\r\n"

var entities = strings.NewReplacer("&amp;", "&", "&lt;", "<", "&gt;", ">", "&quot;", `"`, "&apos;", "'")

// readTag reads source, which starts with "<esi:" or "</esi:" and goes up to the first ">".
func readTag(source string) (t tag, err error) {
	source, closed := strings.CutSuffix(source, ">")
	if !closed {
		return t, errors.New(`a tag has no ">"`)
	}
	t.end = source[1] == '/'
	_, source, _ = strings.Cut(source, ":")
	t.name, source = cutAtAny(source, spaces+"/")
	for {
		source = strings.TrimLeft(source, spaces)
		if source == "" || source == "/" {
			t.empty = source == "/"
			return t, nil
		}
		var name, value string
		name, value, source, err = cutAttribute(source)
		switch {
		case err != nil:
			return t, err
		case name == "src" && t.include.Src != "":
			return t, errors.New("a tag has src twice")
		case name == "src":
			t.include.Src = entities.Replace(value)
		case name == "alt":
			t.include.Alt = entities.Replace(value)
		case name == "onerror":
			t.include.Continue = value == "continue"
		}
	}
}

func cutAttribute(source string) (name, value, rest string, err error) {
	name, rest = cutAtAny(source, spaces+`=/"'`)
	if name == "" {
		return "", "", "", errors.New("an attribute has no name")
	}
	rest, hasValue := strings.CutPrefix(strings.TrimLeft(rest, spaces), "=")
	if !hasValue {
		return name, "", rest, nil
	}
	rest = strings.TrimLeft(rest, spaces)
	if rest == "" || rest[0] != '"' && rest[0] != '\'' {
		value, rest = cutAtAny(rest, spaces)
		return name, value, rest, nil
	}
	value, rest, closed := strings.Cut(rest[1:], rest[:1])
	if !closed {
		return "", "", "", fmt.Errorf("the value of %.40q has no closing quote", name)
	}
	return name, value, rest, nil
}

// cutAtAny cuts s before the first of the characters.
func cutAtAny(s, characters string) (before, rest string) {
	if end := strings.IndexAny(s, characters); end >= 0 {
		return s[:end], s[end:]
	}
	return s, ""
}
