package completion

import (
	"regexp"
	"strings"
)

// usage is one way to call the program, such as "herdgate config check [FILE] [flags]   exit 0 if ...".
type usage struct {
	words       []string // after "herdgate"
	description string
}

// option is one flag of a help text.
type option struct {
	name        string // with its dashes
	placeholder string // FILE, text|json, or empty for a switch
	description string
}

// page is a parsed help text.
type page struct {
	usages  []usage
	options []option
}

var (
	usageLine  = regexp.MustCompile(`^(?:Usage:)? +herdgate (.+?)(?:  +(.+))?$`)
	optionLine = regexp.MustCompile(`^  (--?\w[\w-]*)(?: (\S+))? +(\S.*)$`)
	// The proxy's help has a flag's variable beside it, and its description on the next line.
	descriptionLine = regexp.MustCompile(`^ {6}(\S.*)$`)
	// literals is a word to be typed as it stands, or a choice of such words.
	literals = regexp.MustCompile(`^[a-z][a-z0-9-]*(\|[a-z][a-z0-9-]*)*$`)
)

func parseHelp(text string) page {
	var p page
	afterOption := false
	for line := range strings.SplitSeq(text, "\n") {
		flag := optionLine.FindStringSubmatch(line)
		if flag != nil {
			p.options = append(p.options, option{name: flag[1], placeholder: flag[2], description: flag[3]})
		} else if parts := usageLine.FindStringSubmatch(line); parts != nil {
			p.usages = append(p.usages, usage{words: strings.Fields(parts[1]), description: parts[2]})
		} else if parts := descriptionLine.FindStringSubmatch(line); parts != nil && afterOption {
			p.options[len(p.options)-1].description = parts[1]
		}
		afterOption = flag != nil
	}
	return p
}

// choices returns the words that a part of a usage line allows, or nil if it is a placeholder or a flag.
func choices(word string) []string {
	if !literals.MatchString(word) {
		return nil
	}
	return strings.Split(word, "|")
}
