package route

import (
	"fmt"
	"testing"

	"github.com/herdgate/herdgate/internal/cache/request"
)

func viewOf(method, host, uri string, header request.Header) *request.View {
	v := &request.View{}
	v.Read(request.Arrival{Method: method, Target: request.Target{Host: host, URI: uri}, Fields: header}, nil)
	return v
}

func takes(c Conditions, v *request.View) bool {
	table := New(Match{}, false, []Route[bool]{New(Match{Conditions: c}, true, nil)})
	taken, _ := table.Find(v)
	return taken
}

func TestAParameterIsFoundHoweverItsNameIsEncoded(t *testing.T) {
	for want, queries := range map[bool][]string{
		true: {
			"rest_route", "a&rest_route=1", "%72est%5Froute=", "rest.route=1", "rest+route=1", "rest%20route=1", "rest[route=1",
			"rest_route[]=1", "rest_route%5Ba%5D=1", "+rest_route=1", "rest_route%00x=1", "a=1;rest_route=1", "a=%zz&rest_route", "[rest_route]=1",
		},
		false: {"", "rest_routes=1", "a=rest_route", "a%26rest_route=1", "a[rest_route]=1", "rest-route"},
	} {
		for _, query := range queries {
			if takes(Conditions{Query: []Named{{Names: []string{"rest_route"}}}}, viewOf("GET", "a", "/?"+query, nil)) != want {
				t.Errorf("?%s: want %v", query, want)
			}
		}
	}
}

func TestEveryConditionMustHold(t *testing.T) {
	c := Conditions{
		Methods: []string{"GET"}, Header: []Named{{Names: []string{"x-device"}, Values: []string{"ph*", "tablet"}}},
		Cookie: []Named{{Names: []string{"a", "beta_*"}}},
	}
	for i, each := range []struct {
		method string
		header request.Header
		want   bool
	}{
		{"HEAD", request.Header{"X-Device": {"tv", "phone"}, "Cookie": {"x=1; beta_2=1"}}, true},
		{"GET", request.Header{"X_device": {"tablet"}, "Cookie": {"a="}}, true},
		{"POST", request.Header{"X-Device": {"phone"}, "Cookie": {"a=1"}}, false},
		{"GET", request.Header{"X-Device": {"tv"}, "Cookie": {"a=1"}}, false},
		{"GET", request.Header{"X-Device": {"phone"}, "Cookie": {"b=a"}}, false},
	} {
		if takes(c, viewOf(each.method, "a", "/", each.header)) != each.want {
			t.Errorf("case %d: want %v", i, each.want)
		}
	}
}

func manyHosts() Route[int] {
	var routes []Route[int]
	for i := range 9999 {
		hosts := []string{fmt.Sprintf("www.shop%d.example.com", i)}
		if i == 5000 {
			hosts = []string{"*7.example.com"}
		}
		routes = append(routes, New(Match{Hosts: hosts}, i, nil))
	}
	return New(Match{}, -1, routes)
}

func TestExactHostsKeepTheirPlaceAmongGlobs(t *testing.T) {
	table := manyHosts()
	for shop, want := range map[int]int{7: 7, 9997: 5000, 9998: 9998, 10001: -1} {
		if got, _ := table.Find(viewOf("GET", fmt.Sprintf("WWW.shop%d.example.com:80", shop), "/", nil)); got != want {
			t.Errorf("shop %d takes route %d", shop, got)
		}
	}
}

func BenchmarkFindAmongManyHosts(b *testing.B) {
	table := manyHosts()
	for _, shop := range []int{0, 9998} {
		v := viewOf("GET", fmt.Sprintf("www.shop%d.example.com", shop), "/", nil)
		b.Run(fmt.Sprint("route-", shop), func(b *testing.B) {
			for b.Loop() {
				table.Find(v)
			}
		})
	}
}
