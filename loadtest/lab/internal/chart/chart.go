// Package chart draws the lab's figures as SVG: a title, then rows of panels under their legends.
package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Figure is one picture. A series name keeps one colour throughout it.
type Figure struct {
	Title, Subtitle string
	Rows            [][]Panel
}

const (
	width        vg.Length = 720
	margin       vg.Length = 12
	titleHeight  vg.Length = 33
	lineHeight   vg.Length = 13
	legendHeight vg.Length = 20
	panelHeight  vg.Length = 175
	// fontSlack leaves room for a viewer whose font is wider than the one that text is measured in.
	fontSlack = 1.15
)

var (
	ink   = color.Gray{Y: 0x20}
	faint = color.Gray{Y: 0x60}
	// palette starts with the colours of a baseline and its remedy. It is Okabe and Ito's, which
	// readers with colour blindness can tell apart.
	palette = []color.Color{
		color.RGBA{0xd5, 0x5e, 0x00, 0xff}, color.RGBA{0x00, 0x72, 0xb2, 0xff}, color.RGBA{0x00, 0x9e, 0x73, 0xff},
		color.RGBA{0xcc, 0x79, 0xa7, 0xff}, color.RGBA{0xe6, 0x9f, 0x00, 0xff}, color.RGBA{0x56, 0xb4, 0xe9, 0xff},
		color.Black,
	}
	// excessDigits matches what follows the first decimal of a coordinate in a path.
	excessDigits = regexp.MustCompile(`([ML,]\d+\.\d)\d+`)
	pathData     = regexp.MustCompile(`<path d="[^"]*"`)
)

// SVG renders the figure.
func (f Figure) SVG() ([]byte, error) {
	legends := make([][]Series, len(f.Rows))
	subtitle := wrap(f.Subtitle, style(10, faint))
	headerHeight := titleHeight + lineHeight*vg.Length(len(subtitle))
	height := headerHeight + margin
	explained := map[string]bool{}
	for index, row := range f.Rows {
		height += panelHeight
		entries := legendEntries(row)
		if slices.ContainsFunc(entries, func(entry Series) bool { return !explained[entry.Name] }) {
			legends[index] = entries
			height += legendHeight
		}
		for _, entry := range entries {
			explained[entry.Name] = true
		}
	}

	svg := vgsvg.New(width, height)
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	canvas.FillText(style(15, ink), vg.Point{X: margin, Y: height - 24}, f.Title)
	for index, line := range subtitle {
		canvas.FillText(style(10, faint), vg.Point{X: margin, Y: height - 40 - lineHeight*vg.Length(index)}, line)
	}

	colours := colouring{}
	top := height - headerHeight
	for index, row := range f.Rows {
		if legends[index] != nil {
			drawLegend(canvas, top-legendHeight/2, legends[index], colours)
			top -= legendHeight
		}
		each := (width - margin) / vg.Length(len(row))
		for column, panel := range row {
			drawn, err := panel.plot(colours)
			if err != nil {
				return nil, fmt.Errorf("panel %q: %w", panel.Title, err)
			}
			left := each * vg.Length(column)
			drawn.Draw(draw.Canvas{Canvas: svg, Rectangle: vg.Rectangle{
				Min: vg.Point{X: left + margin, Y: top - panelHeight + 4},
				Max: vg.Point{X: left + each - 4, Y: top - 4},
			}})
		}
		top -= panelHeight
	}

	var output bytes.Buffer
	if _, err := svg.WriteTo(&output); err != nil {
		return nil, err
	}
	compact := pathData.ReplaceAllFunc(output.Bytes(), func(path []byte) []byte {
		return excessDigits.ReplaceAll(path, []byte("$1"))
	})
	// Arial and Helvetica have the metrics of Liberation Sans, by which the text was laid out.
	return bytes.ReplaceAll(compact, []byte("Liberation Sans"), []byte("Liberation Sans,Arial,Helvetica,sans-serif")), nil
}

// wrap breaks a sentence into lines that fit the figure.
func wrap(sentence string, in text.Style) []string {
	var lines []string
	for word := range strings.FieldsSeq(sentence) {
		if last := len(lines) - 1; last >= 0 && fontSlack*in.Width(lines[last]+" "+word) < width-2*margin {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// colouring hands out the palette in order of first appearance.
type colouring map[string]color.Color

func (c colouring) of(series Series) color.Color {
	if series.Reference {
		return faint
	}
	if c[series.Name] == nil {
		c[series.Name] = palette[len(c)%len(palette)]
	}
	return c[series.Name]
}

func legendEntries(row []Panel) []Series {
	var measured, references []Series
	seen := map[string]bool{"": true}
	for _, panel := range row {
		for _, series := range panel.Series {
			switch {
			case seen[series.Name]:
			case series.Reference:
				references = append(references, series)
			default:
				measured = append(measured, series)
			}
			seen[series.Name] = true
		}
	}
	return append(measured, references...)
}

func drawLegend(canvas draw.Canvas, middle vg.Length, entries []Series, colours colouring) {
	label := style(10, ink)
	label.YAlign = text.YCenter
	left := margin
	for _, series := range entries {
		line := series.lineStyle(colours)
		if !series.Reference {
			line.Width = 4
		}
		canvas.StrokeLine2(line, left, middle, left+16, middle)
		canvas.FillText(label, vg.Point{X: left + 20, Y: middle + 1}, series.Name)
		left += 30 + fontSlack*label.Width(series.Name)
	}
}

func style(size vg.Length, colour color.Color) text.Style {
	return text.Style{
		Color:   colour,
		Font:    font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler,
	}
}
