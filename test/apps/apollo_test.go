//go:build apps

package apps

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestApollo(t *testing.T) {
	app := Apollo(t)
	// The replicas have two ports, and one public name.
	flags := []string{"--graphql", "on", "--public-host", app.Host, "--default-ttl", "1m", "--redis-url", rig.TestRedis(t).URL}
	one := app.Behind(t, flags...)
	fleet := []*Site{one, one.Replica(t, flags...)}

	var products []map[string]int
	for i := range 100 {
		products = append(products, map[string]int{"id": i / 3 % 10})
	}
	for name, job := range map[string]ApolloJob{"Post": {}, "Get": {Get: true}, "HashByPost": {Persisted: true}, "HashByGet": {Persisted: true, Get: true}} {
		t.Run("100 queries for 10 products: "+name, func(t *testing.T) {
			job.Document, job.Variables = "query "+name+"($id: Int!) { product(id: $id) { id name } }", products
			answers, calls := app.ApolloClient(t, job, fleet...)
			want := 10
			if job.Persisted {
				want += 2 // PersistedQueryNotFound, and the document
			}
			if calls != want || len(answers) != len(products) {
				t.Fatalf("%d origin calls and %d answers, want %d and %d: %.300q", calls, len(answers), want, len(products), answers)
			}
			for i, answer := range answers {
				if !strings.Contains(answer, fmt.Sprintf(`"Product %d"`, products[i]["id"])) {
					t.Errorf("the answer for %v is %s", products[i], answer)
				}
			}
		})
	}

	t.Run("50 equal queries at once on two replicas", func(t *testing.T) {
		job := ApolloJob{Together: true, Document: "{ product(id: 1, delay: 500) { name } }", Variables: slices.Repeat([]map[string]int{{}}, 50)}
		answers, calls := app.ApolloClient(t, job, fleet...)
		if right := strings.Count(strings.Join(answers, "\n"), `"Product 1"`); calls != 1 || right != 50 {
			t.Errorf("%d origin calls and %d right answers, want 1 and 50", calls, right)
		}
	})

	for name, job := range map[string]ApolloJob{
		"a private field": {Document: "{ ticket }"}, "an error": {Document: "{ broken }"},
		"a mutation": {Document: "mutation { buy }"}, "a persisted mutation": {Document: "mutation Buy { buy }", Persisted: true},
	} {
		t.Run(name+" is never shared", func(t *testing.T) {
			job.Together, job.Variables = true, slices.Repeat([]map[string]int{{}}, 10)
			first, _ := app.ApolloClient(t, job, fleet...)
			second, calls := app.ApolloClient(t, job, fleet...)
			answers := slices.Compact(slices.Sorted(slices.Values(append(first, second...))))
			if len(answers) != 20 || calls != 10 {
				t.Errorf("want 20 different answers, and 10 origin calls for the last 10; got %d calls and %q", calls, answers)
			}
		})
	}
}
