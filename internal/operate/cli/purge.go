package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/store"
)

const purgeHelp = `Usage: herdgate purge [URL...] [--tag TAG] [--prefix PREFIX] [--all] [flags]

Removes objects, in all their variants, from every replica. A URL or prefix is
a full URL, or a path that stands for every host. The exit status is 0 only if
every replica confirmed every purge.

With --over, an old page may be served for that long while it is fetched again,
so that nobody waits. On a terminal the command then shows the progress; the
purge goes on if you leave it with Ctrl-C.
`

// purgeResult is one line of purge --json.
type purgeResult struct {
	Kind      string `json:"kind"`
	Value     string `json:"value"`
	Replicas  int    `json:"replicas"`
	Confirmed int    `json:"confirmed"`
	Error     string `json:"error,omitempty"`
}

func (c *command) purge(ctx context.Context) error {
	var purges []purgeResult
	for kind, usage := range map[string]string{
		"url":    "purge this `URL`, as an operand does",
		"tag":    "purge what has this `TAG` in Surrogate-Key or Cache-Tag; may be repeated",
		"prefix": "purge every URL that starts with `PREFIX`; may be repeated",
	} {
		c.flags.Func(kind, usage, func(value string) error {
			purges = append(purges, purgeResult{Kind: kind, Value: value})
			return nil
		})
	}
	all := c.flags.Bool("all", false, "purge everything")
	soft := c.flags.Bool("soft", false, "mark as stale instead, so that the stale windows apply")
	var over time.Duration
	c.flags.Func("over", "purge gradually, over this `TIME`, such as 60s", func(value string) (err error) {
		over, err = admin.ParseOver(value)
		return err
	})
	wait := c.flags.Bool("wait", false, "with --over, return only when the time has passed, even without a terminal")
	operands, err := c.parse(purgeHelp)
	if err != nil {
		return err
	}
	for _, operand := range operands {
		purges = append(purges, purgeResult{Kind: "url", Value: operand})
	}
	switch {
	case *soft && over > 0:
		return badUsage("--soft and --over conflict; a gradual purge needs no stale window, so leave out --soft")
	case *wait && over == 0:
		return badUsage("--wait needs --over")
	case *all && len(purges) > 0:
		return badUsage("--all purges everything, so it takes no URL, tag or prefix")
	case *all:
		purges = []purgeResult{{Kind: "all", Value: "true"}}
	case len(purges) == 0:
		return badUsage("say what to purge: a URL, --tag, --prefix or --all")
	}
	for _, purge := range purges {
		if err := purge.check(); err != nil {
			return usageError{fmt.Errorf("%w; nothing was purged", err)}
		}
	}
	var failed error
	for _, purge := range purges {
		err := c.purgeOne(ctx, purge, *soft, over)
		if err != nil {
			failed = errReported
		}
	}
	if failed == nil && over > 0 && (*wait || isTerminal(c.stderr) && !c.json) {
		ended := c.followGradualPurge(ctx, over)
		if !ended && *wait {
			return ctx.Err()
		}
	}
	return failed
}

func (p purgeResult) check() error {
	switch {
	// "--tag --soft" must not become a purge of the tag "--soft" that reports success.
	case strings.TrimSpace(p.Value) == "" || strings.HasPrefix(p.Value, "--"):
		return fmt.Errorf("the %s has no value", p.Kind)
	case p.Kind == "all":
		return nil
	case p.Kind == "tag":
		return httpcache.CheckPurge(store.Purge{Kind: store.PurgeTag, Value: p.Value})
	}
	err := httpcache.CheckPurge(store.Purge{Kind: store.PurgeURL, Value: urllist.Spellings(p.Value)[0]})
	if err != nil && !strings.Contains(p.Value, "/") {
		err = fmt.Errorf("%w (each tag takes its own --tag)", err)
	}
	return err
}

func (c *command) purgeOne(ctx context.Context, purge purgeResult, soft bool, over time.Duration) error {
	what, verb := purge.Kind+" "+purge.Value, "Purged"
	if purge.Kind == "all" {
		what = "everything"
	}
	query := url.Values{purge.Kind: {purge.Value}}
	if soft {
		query.Set("soft", "true")
		verb = "Soft-purged"
	}
	within := ""
	if over > 0 {
		query.Set("over", over.String())
		verb, within = "Purging", " over "+over.String()
	}
	answer, err := c.endpoints.callAdmin(ctx, http.MethodPost, "/purge", query, http.Header{"Prefer": {admin.PreferHeld}})
	if answer.Replicas != nil {
		purge.Replicas, purge.Confirmed = *answer.Replicas, answer.Confirmed
	}
	count := fmt.Sprintf("%d of %s confirmed", purge.Confirmed, plural(purge.Replicas, "replica"))
	switch {
	case err != nil && answer.Replicas != nil:
		purge.Error = err.Error()
		c.warn(fmt.Sprintf("%s: %v (%s)", what, err, count))
	case err != nil:
		purge.Error = err.Error()
		c.warn(fmt.Sprintf("%s: %v", what, err))
	case !c.json:
		c.say(fmt.Sprintf("%s %s%s: %s.", verb, what, within, count))
	}
	for _, warning := range answer.Warnings {
		c.warn(what + ": " + warning)
	}
	if c.json {
		_ = json.NewEncoder(c.stdout).Encode(purge)
	}
	return err
}
