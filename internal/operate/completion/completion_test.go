package completion_test

import (
	"encoding/json"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/operate/cli"
)

// answer asks as a shell does, with the cursor at the end of line.
func answer(t *testing.T, line string) []string {
	t.Helper()
	var output strings.Builder
	if exit, handled := cli.RunCompletion(strings.Split("__complete "+line, " "), &output, io.Discard); exit != 0 || !handled {
		t.Fatalf("%q: exit status %d, handled %t", line, exit, handled)
	}
	return strings.Split(strings.TrimSuffix(output.String(), "\n"), "\n")
}

// offered returns the kind of answer, and then its words.
func offered(t *testing.T, line string) (words []string) {
	t.Helper()
	for _, candidate := range answer(t, line) {
		word, _, _ := strings.Cut(candidate, "\t")
		words = append(words, word)
	}
	return words
}

func TestWhatIsOffered(t *testing.T) {
	for line, want := range map[string]string{
		"pu":                          "words purge",
		"--vers":                      "words --version",
		"config ":                     "words check show schema",
		"config check ":               "files",
		"config check a.yaml --redis": "words --redis-url",
		"config schema --redis":       "words",
		"completion ":                 "words bash zsh fish",
		"completion zsh ":             "words",
		"--log-format ":               "words text json",
		"--log-format=j":              "words --log-format=json",
		"--cache=":                    "words --cache=true --cache=false",
		"--access-log --log-f":        "words --log-format",
		"--origin pu":                 "words",
		"--origin a:1 pu":             "words",
		"--tls-key ":                  "files",
		"--config=":                   "files",
		"--disk-path ":                "directories",
		"--unknown=":                  "words",
		"unknown ":                    "words",
		"warm ":                       "files",
		"warm --concurrency ":         "words",
		"warm --concurrency 4 ":       "files",
		"warm --dry-run ":             "files",
		"warm urls ":                  "words",
		"purge /a --so":               "words --soft",
		"purge --redis":               "words",
		"explain -H":                  "words -H",
		"explain --config ":           "files",
	} {
		if got := strings.Join(offered(t, line), " "); got != want {
			t.Errorf("herdgate %s<Tab>: got %q, want %q", line, got, want)
		}
	}
}

func TestEveryCommandOfTheUsageIsCompletedWithEveryFlag(t *testing.T) {
	lines := regexp.MustCompile(`herdgate ([a-z|]+)`).FindAllStringSubmatch(regexp.MustCompile(`(?s)Usage:.*?\n\n`).FindString(config.Usage()), -1)
	if len(lines) < 4 {
		t.Fatalf("found only %q in the usage text", lines)
	}
	for _, line := range lines {
		for command := range strings.SplitSeq(line[1], "|") {
			if !slices.Contains(offered(t, ""), command) {
				t.Errorf("%s is not completed", command)
			}
			var help strings.Builder
			if _, handled := cli.Run(t.Context(), []string{command, "--help"}, nil, &help, io.Discard); !handled && command != "completion" {
				t.Errorf("%s is in the usage text, but is no command", command)
			}
			_, flags, _ := strings.Cut(help.String(), "\nFlags:\n")
			for flag := range strings.Lines(flags) {
				if name := strings.Fields(flag)[0]; !slices.Contains(offered(t, command+" -"), name) {
					t.Errorf("%s %s is not completed", command, name)
				}
			}
		}
	}
}

func TestEveryCommandThatRunsIsCompleted(t *testing.T) {
	source, err := os.ReadFile("../cli/cli.go")
	cases := regexp.MustCompile(`case "(\w+)":`).FindAllStringSubmatch(string(source), -1)
	if len(cases) < 4 {
		t.Fatalf("found only %q: %v", cases, err)
	}
	for _, command := range cases {
		if !slices.Contains(offered(t, ""), command[1]) {
			t.Errorf("%s is not completed: add it to the usage text", command[1])
		}
	}
}

func TestEverySettingIsCompletedWithItsDescription(t *testing.T) {
	text, err := config.Schema()
	if err != nil {
		t.Fatal(err)
	}
	var schema struct {
		Definitions map[string]struct{ Description string }
	}
	if err := json.Unmarshal(text, &schema); err != nil || len(schema.Definitions) < 50 {
		t.Fatalf("read %d definitions: %v", len(schema.Definitions), err)
	}
	candidates := answer(t, "-")
	for key, setting := range schema.Definitions {
		if !slices.Contains([]string{"route", "routes", "headers"}, key) && !slices.ContainsFunc(candidates, func(candidate string) bool {
			description, found := strings.CutPrefix(candidate, "--"+key+"\t")
			return found && strings.HasPrefix(setting.Description, description)
		}) {
			t.Errorf("--%s is not offered with the description %q", key, setting.Description)
		}
	}
}

func TestAnUnknownShellIsAUsageError(t *testing.T) {
	for _, args := range [][]string{{"completion"}, {"completion", "tcsh"}, {"completion", "bash", "zsh"}} {
		var stdout, stderr strings.Builder
		exit, _ := cli.RunCompletion(args, &stdout, &stderr)
		if exit != 2 || stdout.Len() > 0 || !strings.Contains(stderr.String(), "want bash, zsh or fish") {
			t.Errorf("%q: exit status %d, stdout %q, stderr %q", args, exit, &stdout, &stderr)
		}
	}
}
