package chart

import (
	"image/color"
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Panel is one pair of axes. It shows lines, or labelled bars when it has Categories.
type Panel struct {
	Title, XLabel, YLabel string
	Series                []Series
	// Categories name the groups of bars; each series has one Y for each.
	Categories []string
	// Logarithmic applies to the Y axis of lines. Otherwise the axis starts at 0 or below.
	Logarithmic bool
}

// Series is one line, or one bar in each category.
type Series struct {
	Name string
	X, Y []float64
	// Reference marks a limit or a prediction, which is drawn grey and dashed.
	Reference bool
	// Marked draws a dot on each point.
	Marked bool
}

// Level is a horizontal reference line from X = 0 to end.
func Level(name string, value, end float64) Series {
	return Series{Name: name, X: []float64{0, end}, Y: []float64{value, value}, Reference: true}
}

// logarithmicFloor stands in for smaller values, such as 0, on a logarithmic axis.
const logarithmicFloor = 0.1

func (s Series) lineStyle(colours colouring) draw.LineStyle {
	line := draw.LineStyle{Color: colours.of(s), Width: 1.4}
	if s.Reference {
		line.Width, line.Dashes = 1, []vg.Length{4, 3}
	}
	return line
}

func (p Panel) plot(colours colouring) (*plot.Plot, error) {
	drawn := plot.New()
	drawn.BackgroundColor = nil
	drawn.Title.Text, drawn.X.Label.Text, drawn.Y.Label.Text = p.Title, p.XLabel, p.YLabel
	drawn.Title.TextStyle.Font, drawn.Title.Padding = style(11, ink).Font, 6
	for _, axis := range []*plot.Axis{&drawn.X, &drawn.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = style(9.5, ink).Font, style(9, ink).Font
		axis.Tick.Length, axis.Padding = 3, 2
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	drawn.Y.Label.Padding = 4
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xc8}
	drawn.Add(grid)

	add := p.addLines
	if p.Categories != nil {
		add = p.addBars
	}
	if err := add(drawn, colours); err != nil {
		return nil, err
	}
	if p.Logarithmic {
		drawn.Y.Scale, drawn.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decadeTicks)
		drawn.Y.Min = math.Pow(10, math.Floor(math.Log10(drawn.Y.Min)))
		drawn.Y.Max = max(drawn.Y.Max*1.3, drawn.Y.Min*10)
		return drawn, nil
	}
	drawn.Y.Min = min(drawn.Y.Min, 0)
	drawn.Y.Max *= 1.05
	if drawn.Y.Max <= 0 {
		drawn.Y.Max = 1
	}
	return drawn, nil
}

func (p Panel) addLines(drawn *plot.Plot, colours colouring) error {
	for _, series := range p.Series {
		points := make(plotter.XYs, len(series.X))
		for index := range points {
			points[index] = plotter.XY{X: series.X[index], Y: series.Y[index]}
			if p.Logarithmic {
				points[index].Y = max(points[index].Y, logarithmicFloor)
			}
		}
		line, dots, err := plotter.NewLinePoints(points)
		if err != nil {
			return err
		}
		line.LineStyle = series.lineStyle(colours)
		drawn.Add(line)
		if series.Marked {
			dots.GlyphStyle = draw.GlyphStyle{Color: line.Color, Radius: 2.5, Shape: draw.CircleGlyph{}}
			drawn.Add(dots)
		}
	}
	drawn.X.Min = min(drawn.X.Min, 0)
	return nil
}

func (p Panel) addBars(drawn *plot.Plot, colours colouring) error {
	barWidth := 0.8 / float64(len(p.Series))
	for position, series := range p.Series {
		var tops plotter.XYLabels
		for category, value := range series.Y {
			left := float64(category) - 0.4 + barWidth*float64(position)
			right := left + barWidth*0.92
			bar, err := plotter.NewPolygon(plotter.XYs{{X: left}, {X: left, Y: value}, {X: right, Y: value}, {X: right}})
			if err != nil {
				return err
			}
			bar.Color, bar.Width = colours.of(series), 0
			drawn.Add(bar)
			tops.XYs = append(tops.XYs, plotter.XY{X: (left + right) / 2, Y: value})
			tops.Labels = append(tops.Labels, Number(value))
		}
		labels, err := plotter.NewLabels(tops)
		if err != nil {
			return err
		}
		for index := range labels.TextStyle {
			labels.TextStyle[index] = style(8.5, ink)
			labels.TextStyle[index].XAlign = text.XCenter
		}
		labels.Offset.Y = 2
		drawn.Add(labels)
	}
	ticks := make(plot.ConstantTicks, len(p.Categories))
	for index, name := range p.Categories {
		ticks[index] = plot.Tick{Value: float64(index), Label: name}
	}
	drawn.X.Tick.Marker, drawn.X.Min, drawn.X.Max = ticks, -0.5, float64(len(ticks))-0.5
	drawn.Y.Max *= 1.06
	return nil
}

// Number writes a value with three significant digits, or as a whole number from 100 up.
func Number(value float64) string {
	if math.Abs(value) >= 100 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(math.Round(value*1000)/1000, 'g', 3, 64)
}

// roundTicks marks at most seven multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) []plot.Tick {
	step := math.Pow(10, math.Floor(math.Log10((high-low)/6)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if (high-low)/(step*factor) < 7 {
			step *= factor
			break
		}
	}
	var ticks []plot.Tick
	for multiple := int(math.Ceil(low / step)); float64(multiple)*step <= high; multiple++ {
		ticks = append(ticks, plot.Tick{Value: float64(multiple) * step, Label: Number(float64(multiple) * step)})
	}
	return ticks
}

func decadeTicks(low, high float64) []plot.Tick {
	var ticks []plot.Tick
	for value := low; value <= high; value *= 10 {
		ticks = append(ticks, plot.Tick{Value: value, Label: Number(value)})
	}
	return ticks
}
