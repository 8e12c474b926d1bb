package cli

import (
	"context"
	"io"
	"net/http"
)

const adviseHelp = `Usage: herdgate advise [flags] > advice.yaml

Prints a configuration file: the proxy's present rules, and the changes that its
traffic shows would raise the hit rate, each with its evidence and expected gain.
It works with --cache off, and sends the origin nothing. Read the file, then start
the proxy with --config advice.yaml.
`

func (c *command) advise(ctx context.Context) error {
	operands, err := c.parse(adviseHelp)
	if err != nil {
		return err
	}
	if len(operands) > 0 {
		return badUsage("want no operand; the file goes to standard output")
	}
	answer, err := c.endpoints.callAdmin(ctx, http.MethodGet, "/advice", nil, nil)
	switch {
	case err != nil:
	case c.json:
		_, err = c.stdout.Write(answer.body)
	default:
		_, err = io.WriteString(c.stdout, answer.File)
	}
	return err
}
