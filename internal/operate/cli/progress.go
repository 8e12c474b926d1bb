package cli

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

func isTerminal(output io.Writer) bool {
	file, isFile := output.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// newBar returns a bar that draws only if output is a terminal.
func newBar(output io.Writer, total int, options ...progressbar.Option) *progressbar.ProgressBar {
	if !isTerminal(output) {
		output = io.Discard
	}
	return progressbar.NewOptions(total, append(options,
		progressbar.OptionSetWriter(output),
		progressbar.OptionSetWidth(20),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(),
	)...)
}

// newProgressBar returns the bar for warming total URLs.
func newProgressBar(output io.Writer, total int) *progressbar.ProgressBar {
	return newBar(output, total,
		progressbar.OptionSetDescription("Warming"), progressbar.OptionShowCount(), progressbar.OptionShowIts(), progressbar.OptionSetItsString("URLs"))
}

// followGradualPurge shows the time left and the old entries, until over has passed. It reports false if ctx ended first.
func (c *command) followGradualPurge(ctx context.Context, over time.Duration) (ended bool) {
	const steps = 100
	bar := newBar(c.stderr, steps, progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false))
	deadline := time.Now().Add(over)
	for left := over; left > 0 && ctx.Err() == nil; left = time.Until(deadline) {
		bar.Describe(fmt.Sprintf("%s left%s", left.Round(time.Second), c.oldEntries(ctx)))
		_ = bar.Set(int(steps * (over - left) / over)) // a terminal that has gone needs no bar
		select {
		case <-time.After(min(time.Second, time.Until(deadline))):
		case <-ctx.Done():
		}
	}
	_ = bar.Clear()
	switch {
	case ctx.Err() != nil:
		c.warn(fmt.Sprintf("the purge goes on, and ends in %s", max(time.Until(deadline), 0).Round(time.Second)))
	case !c.json:
		c.say("The purge is complete: nothing old is served any more.")
	}
	return ctx.Err() == nil
}

// oldEntries is empty if the replica does not answer. The purge does not depend on that.
func (c *command) oldEntries(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	answer, err := c.endpoints.callAdmin(ctx, http.MethodGet, "/purging", nil, nil)
	if err != nil || answer.Entries == nil {
		return ""
	}
	about := "about "
	if answer.Exact {
		about = ""
	}
	return fmt.Sprintf(", old entries on this replica: %s%d", about, *answer.Entries)
}
