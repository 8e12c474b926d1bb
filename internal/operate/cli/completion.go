package cli

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/operate/completion"
)

const completionHelp = `Usage:
  herdgate completion bash|zsh|fish   print a shell's completion script

The .deb and .rpm install all three. Otherwise, add a line to the shell's start-up file:

  bash   eval "$(herdgate completion bash)"
  zsh    eval "$(herdgate completion zsh)"     (after compinit)
  fish   herdgate completion fish | source
`

// RunCompletion is Run for "completion", which prints a shell's script, and for "__complete", which that script calls.
func RunCompletion(args []string, stdout, stderr io.Writer) (exit int, handled bool) {
	if len(args) == 0 {
		return 0, false
	}
	c := &command{name: args[0], args: args[1:], stderr: stderr}
	var output string
	switch {
	case c.name == "__complete":
		output = completion.Complete(helpText, c.args).String()
	case c.name != "completion":
		return 0, false
	case slices.ContainsFunc(c.args, func(arg string) bool { return arg == "--help" || arg == "-h" || arg == "help" }):
		output = completionHelp
	default:
		script, found := completion.Script(strings.Join(c.args, " "))
		if !found {
			c.warn("want bash, zsh or fish (see herdgate completion --help)")
			return exitUsage, true
		}
		output = string(script)
	}
	if _, err := fmt.Fprint(stdout, output); err != nil {
		c.warn(err.Error())
		return exitFailure, true
	}
	return 0, true
}

// helpText is what a command prints for --help.
func helpText(name string) string {
	switch name {
	case "":
		return config.Usage()
	case "completion":
		return completionHelp
	}
	var text strings.Builder
	Run(context.Background(), []string{name, "--help"}, nil, &text, io.Discard)
	return text.String()
}
