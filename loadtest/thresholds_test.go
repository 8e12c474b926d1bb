package loadtest_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"sync"
)

// samples holds the values of each metric of a run.
type samples struct {
	mutex  sync.Mutex
	values map[string][]float64
}

func (s *samples) declare(metric string) { s.add(metric) }

func (s *samples) add(metric string, values ...float64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.values == nil {
		s.values = map[string][]float64{}
	}
	s.values[metric] = append(s.values[metric], values...)
}

func (s *samples) count(metric string) (sum float64) {
	for _, value := range s.values[metric] {
		sum += value
	}
	return sum
}

var thresholdSyntax = regexp.MustCompile(`^(count|rate|value|p\(99\))(<|<=|==|>=)([\d.]+)$`)

// meets evaluates a k6 threshold, such as "p(99)<50", after the run.
func (s *samples) meets(metric, threshold string) (bool, error) {
	values, known := s.values[metric]
	parts := thresholdSyntax.FindStringSubmatch(threshold)
	if !known || parts == nil || (len(values) == 0 && parts[1] != "count") {
		return false, fmt.Errorf("cannot evaluate %q on %s, which has %d samples", threshold, metric, len(values))
	}
	actual := s.count(metric)
	switch parts[1] {
	case "rate":
		actual /= float64(len(values))
	case "value":
		actual = values[len(values)-1]
	case "p(99)":
		actual = slices.Sorted(slices.Values(values))[len(values)*99/100]
	}
	limit, err := strconv.ParseFloat(parts[3], 64)
	return map[string]bool{"<": actual < limit, "<=": actual <= limit, "==": actual == limit, ">=": actual >= limit}[parts[2]], err
}
