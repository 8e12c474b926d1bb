package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestRepeatedListFlagAdds(t *testing.T) {
	s, warnings, err := Load(
		strings.Fields("--origin a:1 --query-ignore a --query-ignore b,c --trusted-proxies ::1 --trusted-proxies=10.0.0.1 --cookie-key a --cookie-key= --cookie-key b"),
		[]string{"HERDGATE_QUERY_IGNORE=z"})
	if got := fmt.Sprint(s.QueryIgnore, s.TrustedProxies, s.CookieKey, warnings, err); got != "[a b c] [::1/128 10.0.0.1/32] [b] [] <nil>" {
		t.Errorf("got %s", got)
	}
}

func TestOtherRepeatedFlagGetsAWarning(t *testing.T) {
	s, warnings, err := Load(strings.Fields("--origin a:1 --origin b:1"), nil)
	if err != nil || s.Origin.Host != "b:1" || len(warnings) != 1 || !strings.Contains(warnings[0], "--origin") {
		t.Errorf("got %v, %q, %v", s.Origin, warnings, err)
	}
}

func TestMistypedValueIsRefusedWithItsLikelyMeaning(t *testing.T) {
	for entry, meant := range map[string]string{
		"ORIGIN=http//app": "http://app", "ORIGIN=HTTPS//app:8443/base": "https://app:8443/base", "ORIGIN=http/app": "http://app",
		"ORIGIN=http:/app": "http://app", "ORIGIN=http;//app": "http://app", "ORIGIN=htp://app": "http://app", "ORIGIN=htp//app": "http://app",
		"ORIGIN=http://https//app": "https://app", `ORIGIN=http:\\app`: "http://app", "ORIGIN=//app:80": "app:80",
		"ORIGIN=8000": "127.0.0.1:8000", "ORIGIN=127.0.0.1.8000": "127.0.0.1:8000", "ORIGIN=http://app/;": "http://app", "ORIGIN=http://app/*": "http://app",
		"ORIGIN=/run/app.sock": "unix:/run/app.sock", "ORIGIN=unix/run/app.sock": "unix:/run/app.sock", "ORIGIN=http://unix:/run/app.sock:": "unix:/run/app.sock",
		"ORIGIN=http://a/,http://b/": "", "ORIGIN=a:1/,b:2": "", "ORIGIN=10.0.0.256:80": "", "ORIGIN=a..example": "",
		"LISTEN=http://0.0.0.0:80/": "0.0.0.0:80", "LISTEN=*:80": ":80", "LISTEN=/run/a.sock": "unix:/run/a.sock", "LISTEN=127.0.0:80": "",
		"ADMIN_LISTEN=http//localhost:9180": "localhost:9180", "PUBLIC_HOST=https://a.example/": "a.example",
		"QUERY_IGNORE=utm_*;gclid": "utm_*,gclid", "QUERY_IGNORE=^(utm_.*|gclid)$": "utm_*,gclid", "QUERY_IGNORE=utm_.*": "utm_*",
		"QUERY_IGNORE=?a=1&b=2": "a,b", `QUERY_IGNORE=["a", "b"]`: "a,b", "QUERY_IGNORE=[a,b]": "a,b", "QUERY_IGNORE=“a”，b": "a,b", `QUERY_IGNORE="a","b"`: "a,b",
		"COOKIE_BYPASS=session; token": "session,token", "COOKIE_KEY=Cookie: currency=EUR": "currency", "COOKIE_IGNORE=.*": "*", "COOKIE_IGNORE=_ga|_gid": "_ga,_gid",
		"HEADER_KEY=X-Country: DE": "X-Country", "HEADER_KEY=X-A;X-B": "X-A,X-B", "HEADER_KEY=X-A|X-B": "X-A,X-B", "HEADER_KEY=Vary: X-A": "X-A", "HEADER_KEY=X-*": "",
		"PURGE_FROM=10.0.0.1;10.0.0.2": "10.0.0.1,10.0.0.2", "PURGE_FROM=localhost": "127.0.0.1,::1", "TRUSTED_PROXIES=10.1.*": "10.1.0.0/16",
		"TRUSTED_PROXIES=10.0.0.1:80": "10.0.0.1", "HEALTH_PATH=http://app/healthz": "/healthz",
	} {
		_, err := load(entry)
		_, hint, _ := strings.Cut(fmt.Sprint(err), "did you mean ")
		if err == nil || strings.Trim(hint, `"?`) != meant {
			t.Errorf("%s: got %v, want it refused as meaning %q", entry, err, meant)
		}
	}
}

func TestUnusualValuesAreNoMistakes(t *testing.T) {
	for _, entry := range []string{
		"ORIGIN=http:8000", "ORIGIN=httpd", "ORIGIN=app/my%20app/v%2F1", "ORIGIN=app.", "ORIGIN=3f2a1b:80/a,b", "LISTEN=0:80",
		"QUERY_IGNORE=filter[id],ids[],$top,filter.*,größe,a:b", "COOKIE_IGNORE=*,_pk_id.*,.AspNetCore.*,AMCV_A%40AdobeOrg,a[b]", "HEADER_KEY=cf-ipcountry",
	} {
		if _, err := load(entry); err != nil {
			t.Error(err)
		}
	}
}

func TestStorageSettingsThatDoNotFitGetAWarning(t *testing.T) {
	for flags, want := range map[string]string{
		"--disk-size 1GiB":                            "without disk-path",
		"--slice-size 64MiB --memory-size 16MiB":      "over an eighth",
		"--slice-size 8MiB":                           "",
		"--disk-size 1GiB --disk-path " + t.TempDir(): "",
	} {
		_, warnings, err := Load(strings.Fields("--origin a:1 "+flags), nil)
		if got := strings.Join(warnings, "\n"); err != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, %v", flags, got, err)
		}
	}
}
