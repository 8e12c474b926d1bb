// Package cli holds the commands that talk to a running proxy, such as warm, purge and explain.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"

	"github.com/herdgate/herdgate/internal/text/printable"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func badUsage(message string) error { return usageError{errors.New(message)} }

// errReported fails a command that has already said why.
var errReported = errors.New("failed")

// command is one run of a command.
type command struct {
	name           string
	args, environ  []string
	stdout, stderr io.Writer
	flags          *flag.FlagSet
	json           bool
	endpoints      endpoints
}

// Run runs the command that args, without the program's name, start with, and
// returns its exit status. If they start with no command, handled is false.
func Run(ctx context.Context, args, environ []string, stdout, stderr io.Writer) (exit int, handled bool) {
	if len(args) == 0 {
		return 0, false
	}
	c := &command{name: args[0], args: args[1:], environ: environ, stdout: printable.Writer{Out: stdout}, stderr: stderr}
	c.flags = flag.NewFlagSet(c.name, flag.ContinueOnError)
	var err error
	switch c.name {
	case "warm":
		err = c.warm(ctx)
	case "purge":
		err = c.purge(ctx)
	case "explain":
		err = c.explain(ctx)
	case "tail":
		err = c.tail(ctx)
	case "hot":
		err = c.hot(ctx)
	case "advise":
		err = c.advise(ctx)
	case "audit":
		err = c.audit(ctx)
	case "config":
		err = c.config()
	default:
		return 0, false
	}
	switch {
	case err == nil || errors.Is(err, flag.ErrHelp):
		return 0, true
	case ctx.Err() != nil:
		c.warn("interrupted")
		return exitInterrupted, true
	case errors.As(err, &usageError{}):
		c.warn(fmt.Sprintf("%v (see herdgate %s --help)", err, c.name))
		return exitUsage, true
	case errors.Is(err, errBadConfiguration):
		return exitUsage, true
	case !errors.Is(err, errReported):
		c.warn(err.Error())
	}
	return exitFailure, true
}

// parse reads the flags, before or after the operands, and returns the operands.
func (c *command) parse(help string) (operands []string, err error) {
	c.flags.BoolVar(&c.json, "json", false, "print JSON, for scripts")
	c.endpoints.declareAdmin(c.flags)
	c.flags.SetOutput(io.Discard)
	for rest := c.args; ; rest = c.flags.Args()[1:] {
		err := c.flags.Parse(rest)
		if errors.Is(err, flag.ErrHelp) {
			c.printHelp(help)
			return nil, err
		}
		if err != nil {
			return nil, usageError{err}
		}
		if c.flags.NArg() == 0 {
			break
		}
		operands = append(operands, c.flags.Arg(0))
	}
	warnings, err := c.endpoints.resolve(c.environ)
	for _, warning := range warnings {
		c.warn(warning)
	}
	if err != nil {
		return nil, usageError{err}
	}
	return operands, nil
}

func (c *command) printHelp(help string) {
	help += "\nFlags:\n"
	c.flags.VisitAll(func(f *flag.Flag) {
		placeholder, usage := flag.UnquoteUsage(f)
		if placeholder != "" && f.DefValue != "" {
			usage += " (default " + f.DefValue + ")"
		}
		help += fmt.Sprintf("  %-24s %s\n", "--"[:min(len(f.Name), 2)]+f.Name+" "+placeholder, usage)
	})
	_, _ = io.WriteString(c.stdout, help)
}

func (c *command) say(line string) { _, _ = fmt.Fprintln(c.stdout, printable.Line(line)) }

func (c *command) warn(line string) {
	_, _ = fmt.Fprintf(c.stderr, "herdgate %s: %s\n", c.name, printable.Line(line))
}

func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
