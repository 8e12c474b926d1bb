package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/internal/operate/tail"
	"github.com/herdgate/herdgate/internal/text/printable"
)

const tailHelp = `Usage: herdgate tail [--path GLOB] [--result RESULTS] [--status STATUSES] [flags]

Prints one replica's requests as they end, until it is interrupted: time,
status, result, reason, duration, method, URL, GraphQL operation and route.
Credentials in a URL are masked. If it cannot keep up, it says how many
requests it has lost.
`

func (c *command) tail(ctx context.Context) error {
	filter := url.Values{}
	c.flags.Func("path", "only paths that match this `GLOB`, such as '/api/*'", func(glob string) error {
		if filter.Has("path") {
			return errors.New("it may be given only once")
		}
		filter.Set("path", glob)
		return nil
	})
	for name, usage := range map[string]string{
		"result": "only these `RESULTS`, such as miss,bypass",
		"status": "only these `STATUSES`, such as 404,5xx",
	} {
		c.flags.Func(name, usage, func(list string) error {
			filter.Set(name, strings.Join(append(filter[name], list), ","))
			return nil
		})
	}
	operands, err := c.parse(tailHelp)
	if err != nil {
		return err
	}
	if len(operands) > 0 {
		return badUsage("this command takes no operand; give a path to --path, in quotes if it has a *")
	}
	for name := range filter {
		if strings.TrimSpace(filter.Get(name)) == "" {
			return badUsage("--" + name + " has no value")
		}
	}
	if _, err := tail.ParseFilter(filter.Get("path"), filter.Get("result"), filter.Get("status")); err != nil {
		return usageError{err}
	}

	response, err := c.endpoints.openAdmin(ctx, http.MethodGet, "/log", filter, nil)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if !isFromAdmin(response) || response.Header.Get("Content-Type") != admin.LogContentType {
		_, err := c.endpoints.readAdmin(response)
		return cmp.Or(err, c.endpoints.notAdmin(response))
	}
	c.warn("following the requests of " + c.endpoints.admin.String())
	err = c.printLog(response.Body)
	if ctx.Err() != nil {
		return nil // an interrupt is how this command ends
	}
	return err
}

// printLog copies lines until the log ends, which is an error.
func (c *command) printLog(log io.Reader) error {
	for lines := bufio.NewReader(log); ; {
		text, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return errors.New("the proxy has stopped")
		} else if err != nil {
			return fmt.Errorf("the connection to the proxy broke: %w", err)
		}
		var line tail.Line
		if err := json.Unmarshal(text, &line); err != nil {
			return fmt.Errorf("the proxy sent a line that is not JSON: %w", err)
		}
		switch {
		case c.json:
			_, err = c.stdout.Write(text)
		case line.Request == nil:
			c.warn("lost " + plural(line.Lost, "request") + " here, because the output could not keep up; a filter shows fewer")
		default:
			_, err = fmt.Fprintln(c.stdout, printable.Line(describeRequest(line)))
		}
		if err != nil {
			return err
		}
	}
}

func describeRequest(line tail.Line) string {
	text := fmt.Sprintf("%s %3d %-11s %-14s %9.2fms %s %s", line.Time.Local().Format("15:04:05.000"),
		line.Status, line.Result, cmp.Or(line.Reason, "-"), line.Milliseconds, line.Method, cmp.Or(line.URL, "-"))
	if line.Client != "" {
		text += " client=" + line.Client
	}
	if line.Tier != "" {
		text += fmt.Sprintf(" age=%ds", line.AgeSeconds)
	}
	if line.Operation != "" {
		text += " operation=" + line.Operation
	}
	if line.Route != "" {
		text += " route=" + shortRoute(line.Route)
	}
	return text
}

// shortRoute keeps the first three of a route's patterns. A preset's route has a dozen.
func shortRoute(name string) string {
	if patterns := strings.SplitN(name, ",", 4); len(patterns) == 4 {
		return strings.Join(patterns[:3], ",") + ",..."
	}
	return name
}
