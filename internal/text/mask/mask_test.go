package mask

import (
	"strings"
	"testing"
)

func TestCredentialsAreMasked(t *testing.T) {
	names := `token access_token accessToken ID_TOKEN key api_key apikey api-key X-Api-Key AWSAccessKeyId password passwd pwd pass
		user[password] user%5Bpass%5D client_secret sig Signature X-Amz-Signature X-Amz-Credential X-Goog-Signature urlSig auth oauth
		authorization code authCode otp jwt session PHPSESSID sid SAMLResponse ticket %74oken %74oken% _wpnonce _ajax_nonce wcnonce totp authcode moderation-hash variables`
	for name := range strings.FieldsSeq(names) {
		want := "http://shop.example/a?page=2&" + name + "=REDACTED&sort=price"
		if got := Credentials("http://shop.example/a?page=2&" + name + "=hunter2;x=y&sort=price"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	for input, want := range map[string]string{
		"/login?next=/done?token=hunter2":                             "/login?next=REDACTED",
		"/login?next=%2Fdone%3Ftoken%3Dhunter2":                       "/login?next=REDACTED",
		"/login?next=%252Fdone%253Ftoken%253Dhunter2%":                "/login?next=REDACTED",
		"/a?page=2;token=hunter2":                                     "/a?page=REDACTED",
		"/a?feed=https://user:hunter2@feeds.example/":                 "/a?feed=REDACTED",
		"/a?t=eyJhbGciOiJIUzI1NiJ9.e30.hunter2":                       "/a?t=REDACTED",
		"/a?eyJhbGciOiJIUzI1NiJ9.e30.hunter2":                         "/a?REDACTED",
		"/cart;jsessionid=hunter2/items;colour=red?page":              "/cart;jsessionid=REDACTED/items;colour=red?page",
		"/accounts/reset/MQ/c5x1ab-0123456789abcdef0123456789abcdef/": "/accounts/reset/MQ/REDACTED/",
		"/verify-email/123e4567-e89b-12d3-a456-426614174000?a=1":      "/verify-email/REDACTED?a=1",
		"/files/eyJhbGciOiJIUzI1NiJ9.e30.hunter2/a.pdf":               "/files/REDACTED/a.pdf",
		"https://user:hunter2@shop.example/a":                         "https://REDACTED@shop.example/a",
	} {
		if got := Credentials(input); got != want {
			t.Errorf("%s: got %s, want %s", input, got, want)
		}
	}
}

func TestOrdinaryURLsAreLeftAlone(t *testing.T) {
	for _, input := range []string{
		"", "/", "/a?", "/a?&&=&b", "/token/reset", "http://shop.example/@name", "/a?token=", "/a?q=50%",
		"/a?design=flat&author=1&keyword=tea&postcode=N1&shipping=free&passengers=2&inside=1",
		"/login?next=%2Fcart%3Fpage%3D2", "/a?announce=1", "/static/app.0123456789abcdef0123.js", "/help/reset/how-to-reset-a-router-in-2026",
	} {
		if got := Credentials(input); got != input {
			t.Errorf("%q became %q", input, got)
		}
	}
}

func TestSafePrefixEndsBeforeTheFirstSecret(t *testing.T) {
	for input, want := range map[string]string{
		"shop.example/a?page=2":                  "shop.example/a?page=2",
		"shop.example/a?page=2&token=RED1&key=2": "shop.example/a?page=2&token=",
		"/reset/0123456789abcdef/done":           "/reset/",
	} {
		if got := SafePrefix(input); got != want {
			t.Errorf("%s: got %s, want %s", input, got, want)
		}
	}
}
