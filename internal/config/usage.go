package config

import (
	"fmt"
	"strings"
)

const introduction = `herdgate is an HTTP reverse-proxy cache that asks the origin once.

Usage:
  herdgate --origin URL [flags]   run the proxy
  herdgate warm FILE-or-URL       fill a running proxy from a list or a sitemap
  herdgate purge URL              remove objects from a running fleet
  herdgate explain URL            say whether and why a URL is cached
  herdgate tail                   follow requests as they happen
  herdgate hot                    print the hottest URLs, as a list for warm
  herdgate advise                 print a configuration that would raise the hit rate
  herdgate audit                  list the wrong pages that the proxy has served
  herdgate config check FILE      check a configuration file; also show, schema
  herdgate completion bash|zsh|fish   print a shell's completion script
  herdgate COMMAND --help         show a command's flags
  herdgate --version

Each flag is also an environment variable and a key of the --config file, which
count in that order. Durations are written 90s, 5m, 2h, 7d or as seconds, sizes
256MiB, 256MB or 256m. A repeated list flag adds to the list.
`

// Usage returns the text of --help.
func Usage() string {
	text := introduction
	for _, setting := range declarations {
		if setting.group != "" {
			text += "\n" + setting.group + ":\n"
		}
		variable := setting.variable()
		if setting.defaultValue != "" {
			variable += ", default " + setting.defaultValue
		}
		flag := strings.TrimSpace(setting.flag() + " " + setting.form.placeholder)
		text += fmt.Sprintf("  %-33s %s\n      %s\n", flag, variable, setting.help)
	}
	return text
}
