package audit

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/html"
)

// page is a response as the hashes of its tokens, by place. A place is a header field, the text or an attribute of the
// elements with one path and class, or a key in JSON. Siblings share a place, so a list of random products is one.
type page map[uint64][]token

type token struct {
	// label is the word before the token.
	text, label uint64
	kind        tokenKind
}

type tokenKind uint8

const (
	kindWord tokenKind = iota
	// kindValue has a digit, as a price does.
	kindValue
	// kindRandom is a nonce or the like, by its look or its label. It equals any token.
	kindRandom
)

const (
	months = `(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\.?`
	// monthNames is for a date without a year, where months would also take "Decaf 10".
	monthNames = `\b(?:Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?|Sep(?:t|tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?)\.?`
	// clockUnits are in English, German, French, Spanish, Portuguese, Italian and Dutch.
	clockUnits = `(?:[nµm]s|secs?|second[eio]?s?|seconden|Sekunden?|segundos?|mins?|[Mm]inut(?:[eo]s?|en|i)|minuut|hours?|hrs?|Stunden?|heures?|horas?|or[ae]|uur)`
	weekday    = `(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +)?`
)

var (
	times = regexp.MustCompile(strings.Join([]string{
		`\d{4}[-/]\d\d[-/]\d\dT?`, `\b\d\d?[./]\d\d?[./]\d{4}\b`,
		weekday + `\b\d\d? ` + months + ` \d{4}`,
		weekday + months + ` +\d\d?(?:st|nd|rd|th)?,? \d{4}`, weekday + monthNames + ` +\d\d?(?:st|nd|rd|th)?\b`,
		`\d\d:\d\d:\d\d(?: [A-Z]{3,4})? 20\d\d\b`, `\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm]\b|Z| ?[+-]\d\d:?\d\d)?`,
		`\b(?:\d+|an?) (?:second|sec|minute|min|hour|day|week)s? ago`, `just now`,
		`\b\d+[dhm](?: ?\d+[hms])+\b`, `\b\d+(?:\.\d+)? ?` + clockUnits + `\b`, `\b\d+\.\d+s\b`,
	}, "|"))
	// randomLabel matches the name of a value that changes from one response to the next.
	randomLabel = regexp.MustCompile(`(?i)nonce|csrf|xsrf|token$|form_?key|time$|timestamp|(?:request|trace|span)[-_]?id|elapsed`)
	voidTags    = strings.Fields("area base br col embed hr img input link meta source track wbr esi:include esi:comment")
)

func isRandomLabel(label string) bool {
	return randomLabel.MatchString(label) && !strings.EqualFold(label, "lifetime")
}

func isCurrency(r rune) bool { return unicode.Is(unicode.Sc, r) }

// withoutTimes keeps a number that follows a currency's sign, as in "$50 min. order".
func withoutTimes(text string) string {
	var kept strings.Builder
	from := 0
	for _, match := range times.FindAllStringIndex(text, -1) {
		if before, _ := utf8.DecodeLastRuneInString(text[:match[0]]); !isCurrency(before) {
			kept.WriteString(text[from:match[0]])
			kept.WriteByte(' ')
			from = match[1]
		}
	}
	return kept.String() + text[from:]
}

func isText(contentType string) bool {
	return contentType == "" || strings.HasPrefix(contentType, "text/") ||
		strings.Contains(contentType, "json") || strings.Contains(contentType, "xml") || strings.Contains(contentType, "javascript")
}

// readPage takes an answer with a decoded body. echoes, which may be nil, matches what is to be left out of it.
func readPage(answer Answer, echoes *regexp.Regexp) page {
	p, body, location := page{}, answer.Body, answer.Header.Get("Location")
	if echoes != nil {
		body, location = echoes.ReplaceAll(body, nil), echoes.ReplaceAllString(location, "")
	}
	contentType := strings.ToLower(answer.Header.Get("Content-Type"))
	mediaType, _, _ := strings.Cut(contentType, ";")
	p.addText(hash(":status"), strconv.Itoa(answer.Status)+" "+mediaType)
	p.addText(hash(":location"), location)
	switch {
	case !isText(contentType):
		p[hash(":body")] = []token{{text: hash(string(body))}}
	case strings.Contains(contentType, "html") || strings.Contains(contentType, "xml"):
		p.addMarkup(body)
	default:
		p.addText(hash(":body"), string(body))
	}
	return p
}

// addMarkup leaves out comments, where applications note when and how fast a page was made.
func (p page) addMarkup(body []byte) {
	const maxDepth = 256
	type element struct {
		name        string
		path, place uint64
	}
	open, tokenizer := []element{{}}, html.NewTokenizer(bytes.NewReader(body))
	tokenizer.AllowCDATA(true)
	for kind := tokenizer.Next(); kind != html.ErrorToken; kind = tokenizer.Next() {
		current, parent := tokenizer.Token(), open[len(open)-1]
		switch kind {
		case html.TextToken:
			if parent.name != "time" && parent.name != "lastbuilddate" {
				p.addText(parent.place, current.Data)
			}
		case html.StartTagToken, html.SelfClosingTagToken:
			path := mix(parent.path, hash(current.Data))
			place := p.addAttributes(path, current.Attr)
			if kind == html.StartTagToken && !slices.Contains(voidTags, current.Data) && len(open) < maxDepth {
				open = append(open, element{current.Data, path, place})
			}
		case html.EndTagToken:
			for depth := len(open) - 1; depth > 0; depth-- {
				if open[depth].name == current.Data {
					open = open[:depth]
					break
				}
			}
		case html.ErrorToken, html.CommentToken, html.DoctypeToken:
		}
	}
}

// addAttributes returns the element's place: its path, and its first class, id or name that is a plain word.
func (p page) addAttributes(path uint64, attributes []html.Attribute) (place uint64) {
	place = path
	for _, attribute := range attributes {
		if attribute.Key == "name" && randomLabel.MatchString(attribute.Val) {
			return path // such as a hidden field with a form's token
		}
		first, _, _ := strings.Cut(attribute.Val, " ")
		if place == path && (attribute.Key == "class" || attribute.Key == "id" || attribute.Key == "name") && kindOf(first) == kindWord {
			place = mix(path, hash(first))
		}
	}
	for _, attribute := range attributes {
		if !randomLabel.MatchString(attribute.Key) {
			p.addText(mix(place, hash(attribute.Key)), attribute.Key+" "+attribute.Val)
		}
	}
	return place
}

func (p page) addText(outer uint64, text string) {
	if strings.ContainsAny(text, "0123456789") || strings.Contains(text, " ago") || strings.Contains(text, "just now") {
		text = withoutTimes(text)
	}
	place, label := outer, ""
	for {
		var word string
		word, text = nextToken(text)
		if word == "" {
			return
		}
		kind := kindOf(word)
		if strings.HasPrefix(text, `":`) || strings.HasPrefix(text, `\":`) { // a key in JSON, which may stand in a script's string
			if kind != kindValue && (kind == kindWord || !strings.ContainsAny(word, "0123456789")) {
				place, label = mix(outer, hash(word)), word
				continue
			}
		}
		if label != "" && (kind == kindValue || len(word) >= shortestRandom) && isRandomLabel(label) && !strings.ContainsFunc(word, isCurrency) {
			kind = kindRandom
		}
		p[place] = append(p[place], token{hash(word), hash(label), kind})
		label = ""
		if kind == kindWord {
			label = word
		}
	}
}

// nextToken returns the first word, number or run of base64 in text, and what follows it.
func nextToken(text string) (word, rest string) {
	inToken := func(r rune) bool {
		return r > unicode.MaxASCII && !unicode.IsSpace(r) || unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("+/_-$%", r)
	}
	start := strings.IndexFunc(text, inToken)
	if start < 0 {
		return "", ""
	}
	end := start
	for end < len(text) {
		r, size := utf8.DecodeRuneInString(text[end:])
		insideNumber := (r == '.' || r == ',') && isDigit(text[end-1]) && end+1 < len(text) && isDigit(text[end+1])
		if !inToken(r) && !insideNumber {
			break
		}
		end += size
	}
	return text[start:end], text[end:]
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

const shortestRandom = 8

// kindOf takes for random a long number, hexadecimal with both digits and letters, and what often changes between digits, capitals and small letters.
func kindOf(word string) tokenKind {
	const longestNumber, longWord = 8, 16
	var digits, hexLetters, dashes, changes int
	var previous byte
	for i := range len(word) {
		class := previous
		switch c := word[i]; {
		case isDigit(c):
			class = '0'
			digits++
		case 'a' <= c && c <= 'z':
			class = 'a'
		case 'A' <= c && c <= 'Z':
			class = 'A'
		case c == '-':
			dashes++
		}
		if c := word[i] | 0x20; 'a' <= c && c <= 'f' {
			hexLetters++
		}
		if class != previous && previous != 0 && (previous != 'A' || class != 'a') { // a capital may start a word
			changes++
		}
		previous = class
	}
	capitals := len(word) >= longWord && word == strings.ToUpper(word) && digits+dashes < len(word) && dashes == 0 && utf8.RuneCountInString(word) == len(word)
	switch {
	case digits > longestNumber && digits+dashes+1 >= len(word),
		len(word) >= shortestRandom && digits > 0 && hexLetters > 0 && digits+hexLetters+dashes == len(word),
		len(word) >= shortestRandom && changes >= 3 && 5*changes >= len(word),
		capitals:
		return kindRandom
	case digits > 0:
		return kindValue
	}
	return kindWord
}

// echoPattern matches the query's parameters where a page repeats them in a link, as a login link or a form's action does.
// MediaWiki puts them in a parameter that is otherwise absent, as in &returntoquery=gclid%3D1.
func echoPattern(uri string) *regexp.Regexp {
	const maxNames = 32
	_, query, _ := strings.Cut(uri, "?")
	var names []string
	for pair := range strings.SplitSeq(query, "&") {
		if name, _, _ := strings.Cut(pair, "="); name != "" && len(names) < maxNames {
			names = append(names, regexp.QuoteMeta(name))
		}
	}
	pattern, err := regexp.Compile(`(?:\?|&(?:amp;|#0?38;)?|%3[Ff]|%26|\\u0026)(?:[\w-]+=)?(?:` + strings.Join(names, "|") + `)(?:=|%3[Dd])[^&"'\s<>\\#]*`)
	if err != nil || len(names) == 0 { // a name may not be UTF-8
		return nil
	}
	return pattern
}
