package cli

import (
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/text/printable"
)

const configHelp = `Usage:
  herdgate config check [FILE] [flags]   exit 0 if the proxy would accept it, or 2 with each fault's line and cause
  herdgate config show [FILE] [flags]    print the settings in force, with presets expanded and secrets masked
  herdgate config schema                 print a JSON Schema of the file, for editors

FILE stands for --config FILE. The flags and HERDGATE_* variables are the proxy's own (see herdgate --help), and count
as they would at start-up. These commands do not ask a running proxy.
`

// errBadConfiguration fails a command that has already listed the faults.
var errBadConfiguration = errors.New("bad configuration")

func (c *command) config() error {
	if len(c.args) == 0 {
		return badUsage("want check, show or schema")
	}
	action, args := c.args[0], c.args[1:]
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		args = append([]string{"--config"}, args...)
	}
	var (
		output   string
		warnings []string
		err      error
	)
	switch {
	case action == "help" || slices.Contains(c.args, "--help") || slices.Contains(c.args, "-h"):
		output = configHelp
	case action == "check":
		output, warnings, err = checkConfiguration(args, c.environ)
	case action == "show":
		output, warnings, err = config.Show(args, c.environ)
	case action == "schema" && len(args) == 0:
		var schema []byte
		schema, err = config.Schema()
		output = string(schema)
	default:
		return badUsage("want check [FILE], show [FILE] or schema")
	}
	for _, warning := range warnings {
		c.warn("warning: " + warning)
	}
	if err != nil {
		for fault := range strings.SplitSeq(err.Error(), "\n") {
			c.warn(fault)
		}
		return errBadConfiguration
	}
	_, err = io.WriteString(c.stdout, output)
	return err
}

func checkConfiguration(args, environ []string) (verdict string, warnings []string, err error) {
	s, warnings, err := config.Load(args, environ)
	if s.Config == "" {
		return "The flags and variables are valid. No file was named.\n", warnings, err
	}
	return printable.Line(s.Config) + " is valid.\n", warnings, err
}
