// Package completion completes herdgate's command line in bash, zsh and fish.
//
// The shell scripts know no command or flag. At each Tab they ask the program,
// which reads its own help texts, so a saved script stays right after an upgrade.
package completion

import (
	"embed"
	"slices"
	"strings"
)

//go:embed scripts
var scripts embed.FS

// Script returns the completion script for a shell.
func Script(shell string) (script []byte, found bool) {
	script, err := scripts.ReadFile("scripts/herdgate." + shell)
	return script, err == nil
}

// Kind says what the shell should offer.
type Kind string

const (
	Words       Kind = "words"
	Files       Kind = "files"
	Directories Kind = "directories"
)

// Candidate is a word that may replace the one being typed.
type Candidate struct{ Word, Description string }

// Answer has Candidates only if its Kind is Words. The shell lists paths itself.
type Answer struct {
	Kind       Kind
	Candidates []Candidate
}

// String is what the scripts read: the kind, and then a line for each candidate, with a tab before its description.
func (a Answer) String() string {
	lines := []string{string(a.Kind)}
	for _, candidate := range a.Candidates {
		lines = append(lines, strings.TrimSuffix(candidate.Word+"\t"+candidate.Description, "\t"))
	}
	return strings.Join(lines, "\n") + "\n"
}

// Help returns the help text of a command, or the program's for "".
type Help func(command string) string

// Complete answers for the last of words, which follow the program's name. That word may be empty.
func Complete(help Help, words []string) Answer {
	typed, current := words, ""
	if last := len(words) - 1; last >= 0 {
		typed, current = words[:last], words[last]
	}
	p := pageFor(help, typed)
	operands, pending := p.split(typed)
	name, _, joined := strings.Cut(current, "=")
	switch {
	case pending != nil:
		return pending.values("", current)
	case strings.HasPrefix(current, "-") && joined:
		if flag := p.option(name); flag != nil {
			return flag.values(name+"=", current)
		}
		return Answer{Kind: Words}
	case strings.HasPrefix(current, "-"):
		return offer(current, p.flags())
	case len(typed) > 0 && len(operands) == 0: // a command comes before any flag
		return offer(current, p.flags())
	}
	return p.operand(operands, current)
}

// pageFor returns the help of the command that typed starts with, or else the program's.
func pageFor(help Help, typed []string) page {
	program := parseHelp(help(""))
	if len(typed) == 0 || len(program.after(typed[:1])) == 0 {
		return program
	}
	p := parseHelp(help(typed[0]))
	// A command that takes flags and lists none takes the proxy's.
	subcommand := typed[:min(len(typed), 2)]
	if len(p.options) == 0 && slices.ContainsFunc(p.after(subcommand), func(u usage) bool { return slices.Contains(u.words, "[flags]") }) {
		p.options = program.options
	}
	return p
}

// split returns the words that are neither flags nor their values, and the flag that still lacks its value.
func (p page) split(typed []string) (operands []string, pending *option) {
	proxyOnly := len(typed) > 0 && strings.HasPrefix(typed[0], "-")
	for _, word := range typed {
		switch flag := p.option(word); {
		case pending != nil:
			pending = nil
		case flag != nil && flag.placeholder != "":
			pending = flag
		case !strings.HasPrefix(word, "-") && !proxyOnly:
			operands = append(operands, word)
		}
	}
	return operands, pending
}

func (p page) option(name string) *option {
	if at := slices.IndexFunc(p.options, func(o option) bool { return o.name == name }); at >= 0 {
		return &p.options[at]
	}
	return nil
}

func (p page) flags() []Candidate {
	all := []Candidate{{"--help", "Show the flags"}}
	for _, flag := range p.options {
		all = append(all, Candidate{flag.name, flag.description})
	}
	for _, u := range p.usages {
		if len(u.words) == 1 && strings.HasPrefix(u.words[0], "--") { // herdgate --version
			all = append(all, Candidate{u.words[0], u.description})
		}
	}
	return all
}

// after returns what is left of each usage line that starts with these commands.
func (p page) after(commands []string) (rest []usage) {
	for _, u := range p.usages {
		if len(u.words) >= len(commands) && slices.EqualFunc(u.words[:len(commands)], commands, func(pattern, word string) bool {
			return slices.Contains(choices(pattern), word)
		}) {
			rest = append(rest, usage{u.words[len(commands):], u.description})
		}
	}
	return rest
}

// operand completes a command, a subcommand or the file that follows one.
func (p page) operand(operands []string, current string) Answer {
	var candidates []Candidate
	for _, u := range p.after(operands) {
		if len(u.words) == 0 {
			continue
		}
		if strings.Contains(u.words[0], "FILE") {
			return Answer{Kind: Files}
		}
		for _, word := range choices(u.words[0]) {
			candidates = append(candidates, Candidate{word, u.description})
		}
	}
	return offer(current, candidates)
}

// values completes a flag's value. prefix is "--flag=" if the two are one word.
func (o option) values(prefix, current string) Answer {
	var words []string
	switch {
	case o.placeholder == "FILE", o.placeholder == "FILES":
		return Answer{Kind: Files}
	case o.placeholder == "DIR":
		return Answer{Kind: Directories}
	case o.placeholder == "":
		words = []string{"true", "false"}
	case strings.Contains(o.placeholder, "|"):
		words = choices(o.placeholder)
	}
	var candidates []Candidate
	for _, word := range words {
		candidates = append(candidates, Candidate{Word: prefix + word})
	}
	return offer(current, candidates)
}

// offer keeps the candidates that start with current, each word once.
func offer(current string, candidates []Candidate) Answer {
	answer := Answer{Kind: Words}
	for _, candidate := range candidates {
		repeated := slices.ContainsFunc(answer.Candidates, func(kept Candidate) bool { return kept.Word == candidate.Word })
		if strings.HasPrefix(candidate.Word, current) && !repeated {
			answer.Candidates = append(answer.Candidates, candidate)
		}
	}
	return answer
}
