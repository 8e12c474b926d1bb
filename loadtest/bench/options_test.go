package main

import (
	"io"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestOptions(t *testing.T) {
	chosen, err := parseOptions(strings.Fields("-workloads pass,hit,hit -contenders nginx,herdgate -duration 4s -scale 0.1"), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if got := joinNames(chosen.workloads, func(each workload) string { return each.name }); got != "hit, pass" {
		t.Errorf("workloads: %s", got)
	}
	if got := joinNames(chosen.contenders, func(each contender) string { return each.name }); got != "herdgate, nginx" {
		t.Errorf("contenders: %s", got)
	}
	if chosen.roundsOr(5) != 5 || chosen.durationOr(time.Second) != 4*time.Second || chosen.scaled(100_000) != 10_000 {
		t.Errorf("got %d rounds of %s on %d keys", chosen.roundsOr(5), chosen.durationOr(time.Second), chosen.scaled(100_000))
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	for arguments, want := range map[string]string{
		"-workloads hits":                  `unknown name "hits": want some of hit,`,
		"-contenders squid":                `unknown name "squid"`,
		"-workloads hit pass":              "commas",
		"-rounds -1":                       "-rounds -1",
		"-duration 1500ms":                 "whole seconds",
		"-scale 0":                         "0.01 to 1",
		"-scale NaN":                       "0.01 to 1",
		"-contenders nginx -perf herdgate": "want one of nginx",
	} {
		if _, err := parseOptions(strings.Fields(arguments), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q in it", arguments, err, want)
		}
	}
}

func TestMissingProgramsAreAllNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	absent := program{"no-such-cache", "its-package", "-v"}
	bench := &harness{options: options{contenders: []contender{{name: "absent", rival: &absent}}, contendersNamed: true}}
	err := bench.findPrograms()
	if err == nil || !strings.Contains(err.Error(), "no-such-cache is not on PATH") || !strings.Contains(err.Error(), "apt-get install its-package") {
		t.Errorf("got %v", err)
	}
}

func TestParseVersion(t *testing.T) {
	for output, want := range map[string]string{
		"varnishd (varnish-7.1.1 revision 7cee1c58)":           "7.1.1",
		"nginx version: nginx/1.22.1":                          "1.22.1",
		"HAProxy version 2.6.12-1+deb12u4 2026/10/17":          "2.6.12",
		"Redis server v=7.0.15 sha=00000000:0 malloc=je-5.3.0": "7.0.15",
		"": "unknown",
	} {
		if got := parseVersion(output); got != want {
			t.Errorf("%q: got %s, want %s", output, got, want)
		}
	}
}

func TestField(t *testing.T) {
	const processors = "model name\t: Some: CPU\nmodel\t\t: 2\n\nmodel\t\t: 3\n"
	if name, model := field(processors, "model name"), field(processors, "model"); name != "Some: CPU" || model != "2" {
		t.Errorf("got %q and %q", name, model)
	}
}

func TestGroupsStandForTheirWorkloads(t *testing.T) {
	for group, want := range workloadGroups {
		chosen, err := parseOptions([]string{"-workloads", group}, io.Discard)
		if err != nil || len(chosen.workloads) != strings.Count(want, ",")+1 {
			t.Errorf("%s: %d workloads, %v; want %s", group, len(chosen.workloads), err, want)
		}
	}
}

func TestHelpDescribesEveryContenderAndWorkload(t *testing.T) {
	var names []string
	for _, each := range contenders {
		names = append(names, each.name)
	}
	for _, each := range workloads {
		names = append(names, each.name)
	}
	for _, name := range names {
		if !regexp.MustCompile(`(?m)^  (\S+, )*` + name + `(,|  |$)`).MatchString(help) {
			t.Errorf("help.txt lacks %s", name)
		}
	}
}
