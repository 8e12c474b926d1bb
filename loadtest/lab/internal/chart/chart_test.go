package chart

import (
	"encoding/xml"
	"math"
	"slices"
	"testing"
)

func TestFigureIsValidSVGWithItsTextIntact(t *testing.T) {
	line := Series{Name: "a <b> & c", X: []float64{0, 1}, Y: []float64{0, 0}}
	svg, err := Figure{Title: "Title", Subtitle: "Subtitle", Rows: [][]Panel{
		{{Title: "All zero", XLabel: "seconds", YLabel: "calls", Series: []Series{line}}},
		{{Title: "Zero on a log axis", Logarithmic: true, Series: []Series{line, Level("limit", 5, 1)}},
			{Title: "Bars", Categories: []string{"one", "two"}, Series: []Series{{Name: "bar", Y: []float64{1.234, 4321}}}}},
	}}.SVG()
	if err != nil {
		t.Fatal(err)
	}
	var document struct {
		Texts []string `xml:"g>text"`
	}
	if err := xml.Unmarshal(svg, &document); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"Title", "Subtitle", "a <b> & c", "limit", "seconds", "two", "1.23", "4321"} {
		if !slices.Contains(document.Texts, want) {
			t.Errorf("no text %q among %q", want, document.Texts)
		}
	}
}

func TestNotANumberIsAnError(t *testing.T) {
	panel := Panel{Series: []Series{{X: []float64{0}, Y: []float64{math.NaN()}}}}
	if _, err := (Figure{Rows: [][]Panel{{panel}}}).SVG(); err == nil {
		t.Error("NaN was drawn")
	}
}
