package admin

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

func expectPhrases(t *testing.T, sentences []string, phrases ...string) {
	t.Helper()
	text := strings.Join(sentences, "\n")
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("want %q in:\n%s", phrase, text)
		}
	}
}

func inspection(report httpcache.Report) httpcache.Inspection {
	return httpcache.Inspection{Report: report, Details: make([]httpcache.VariantDetail, len(report.Variants))}
}

// Constants cannot be listed, so the reasons are read from their source file.
func TestEveryReasonForNotCachingHasAdvice(t *testing.T) {
	_, refusals, _ := strings.Cut(string(must(os.ReadFile("../../cache/policy/reason.go"))), "// Why a response was not stored.")
	declared := regexp.MustCompile(`Reason += "([^"]+)"`).FindAllStringSubmatch(refusals, -1)
	if len(declared) != len(adviceByReason) {
		t.Errorf("policy has %d reasons, and there is advice for %d", len(declared), len(adviceByReason))
	}
	for _, match := range declared {
		if advice := adviceByReason[httpcache.Reason(match[1])]; advice.cause == "" || advice.remedy == "" {
			t.Errorf("no advice for %s", match[1])
		}
	}
}

func TestAdviceToShareComesWithAWarning(t *testing.T) {
	shares := regexp.MustCompile(`max-?age=60|COOKIE_IGNORE|Set-Cookie off|in Vary|cache: off`)
	for reason, advice := range adviceByReason {
		sentences := explain(inspection(httpcache.Report{Refused: &httpcache.Refusal{Reason: reason, Status: 200}}), time.Now())
		if text := strings.Join(sentences, " "); strings.Contains(text, "public") || strings.Contains(text, "strip") {
			t.Errorf("%s: %s", reason, text)
		}
		if shares.MatchString(advice.remedy) && !slices.Contains(sentences, sharingWarning) {
			t.Errorf("%s has no warning: %s", reason, advice.remedy)
		}
	}
}

func TestEachStateIsExplained(t *testing.T) {
	stored := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	variant := httpcache.VariantReport{
		Tier: "redis", Status: 200, Size: 2048, Source: "default-ttl", LifetimeSeconds: 100, AnonymousOnly: true,
		LogicalExpiry: stored.Add(90 * time.Second), Expires: stored.Add(100 * time.Second),
		StaleWhileRevalidateUntil: stored.Add(130 * time.Second), StaleIfErrorUntil: stored.Add(time.Hour),
	}
	for _, test := range []struct {
		state   string
		age     time.Duration
		phrases []string
	}{
		{"fresh", 40 * time.Second, []string{
			"This URL is cached.", "2.0 KiB is in Redis, and is 40s old", "1m 40s comes from HERDGATE_DEFAULT_TTL",
			"fresh for another 1m.", "after 50s from now", "for 30s more", "another 59m 20s", "Cookie or Authorization",
		}},
		{"refresh-due", 95 * time.Second, []string{"fresh for another 5s, and the next request refreshes"}},
		{"stale-while-revalidate", 110 * time.Second, []string{"This URL is cached.", "It is stale. For another 20s"}},
		{"must-revalidate", 200 * time.Second, []string{"the origin must be asked", "next request waits"}},
	} {
		variant.State, variant.AgeSeconds = test.state, test.age.Seconds()
		expectPhrases(t, explain(inspection(httpcache.Report{Variants: []httpcache.VariantReport{variant}}), stored.Add(test.age)), test.phrases...)
	}
}

func TestManyVariantsAndTagsAreSummarised(t *testing.T) {
	now := time.Now()
	variant := httpcache.VariantReport{State: "fresh", Vary: "Accept-Language", Variant: `"fr"`, Tags: slices.Repeat([]string{"a"}, 25)}
	report := httpcache.Report{
		Variants: slices.Repeat([]httpcache.VariantReport{variant}, 7),
		Refused:  &httpcache.Refusal{Reason: "unheard-of", Status: 200, At: now.Add(-3 * time.Second)},
	}
	expectPhrases(t, explain(inspection(report), now), "(7 variants)", `Variant 4 is for requests with Accept-Language "fr".`,
		"the other 3", "a and 15 more", "Add stale-while-revalidate", "A 200 response was not stored 3s ago (unheard-of)")
}

func TestSpell(t *testing.T) {
	for duration, want := range map[time.Duration]string{
		-time.Second: "0s", 340 * time.Millisecond: "0.3s", 9990 * time.Millisecond: "10s", 59800 * time.Millisecond: "1m",
		61 * time.Second: "1m 1s", 125 * time.Minute: "2h 5m", 365 * 24 * time.Hour: "365d",
	} {
		if got := spell(duration); got != want {
			t.Errorf("%v: got %s, want %s", duration, got, want)
		}
	}
}
