package redis

import (
	"strings"
	"testing"
)

func TestURLsThatCannotWorkAreRefused(t *testing.T) {
	for url, want := range map[string]string{
		"redis://h?pool_size=9999999999":              "the most is 4096",
		"redis://h?master_name=":                      "empty master_name",
		"redis://h?master_name=m;password=hunter2":    "separate them with &",
		"redis://h?cluster=true&route_randomy=true":   "unexpected option: route_randomy",
		"redis://:hunter2@h?master_name=m&addr=other": "addr",
	} {
		if _, err := parseURL(url); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", url, err, want)
		}
	}
}

func TestTheMasterGetsTheSentinelsCredentialsUnlessItHasItsOwn(t *testing.T) {
	for url, want := range map[string]string{
		"redis://u:p@h?master_name=m":                       "u:p",
		"redis://u:p@h?master_name=m&password=q":            ":q",
		"redis://u:p@h?master_name=m&username=v&password=q": "v:q",
	} {
		where, err := parseURL(url)
		if err != nil {
			t.Fatal(err)
		}
		if master := masterOptions(where.sentinel, "m:1"); master.Username+":"+master.Password != want {
			t.Errorf("%s: the master gets %s:%s", url, master.Username, master.Password)
		}
	}
}
