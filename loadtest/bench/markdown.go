package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

func (results report) markdown() string {
	text := results.heading()
	for _, result := range results.Sections {
		text += result.markdown()
	}
	return text
}

func (results report) heading() string {
	text := "### Setup\n\n" + tableHead("Part", "This run") + tableLine("Command", "`"+results.Command+"`")
	for _, known := range results.Setup {
		text += tableLine(known.Name, known.Value)
	}
	return text + "\n"
}

func (result section) markdown() string {
	text := fmt.Sprintf("### %s (`%s`)\n\n", result.Title, result.Workload)
	for _, grid := range result.Tables {
		text += grid.markdown()
	}
	if len(result.Targets) > 0 {
		text += tableHead("Target", "Bound", "Measured", "Verdict")
		for _, aim := range result.Targets {
			text += aim.markdown()
		}
		text += "\n"
	}
	for _, failure := range result.Failures {
		text += "**Failed:**\n\n    " + strings.ReplaceAll(failure, "\n", "\n    ") + "\n\n"
	}
	return text
}

func (grid table) markdown() string {
	names := []string{grid.Subject}
	for _, heading := range grid.Columns {
		names = append(names, heading.Name)
	}
	text := grid.Caption + "\n\n" + tableHead(names...)
	for _, line := range grid.Rows {
		cells := []string{line.Name}
		for index, value := range line.Figures {
			cells = append(cells, value.format(grid.Columns[index].decimals))
		}
		text += tableLine(cells...)
	}
	return text + "\n"
}

func (aim target) markdown() string {
	outcome, decimals := string(aim.Verdict), aim.decimals
	if aim.Verdict == missed {
		outcome = "**missed**"
		// A near miss must not round to a figure that looks as if it met the bound.
		for decimals < 6 && formatNumber(aim.Measured.Median, decimals) == formatNumber(aim.Bound.Limit, decimals) && aim.Measured.Median != aim.Bound.Limit {
			decimals++
		}
	}
	return tableLine(aim.Name, string(aim.Bound.Relation)+" "+humanize.Commaf(aim.Bound.Limit), aim.Measured.format(decimals), outcome)
}

// format gives the median, and the range where the samples differ visibly.
func (value figure) format(decimals int) string {
	if len(value.Samples) == 0 {
		return "–"
	}
	middle, lowest, highest := formatNumber(value.Median, decimals), formatNumber(value.Lowest, decimals), formatNumber(value.Highest, decimals)
	if lowest == highest {
		return middle
	}
	return fmt.Sprintf("%s (%s to %s)", middle, lowest, highest)
}

func formatNumber(value float64, decimals int) string {
	text := strconv.FormatFloat(value, 'f', decimals, 64)
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil {
		return humanize.Comma(whole)
	}
	return text
}

func commas(count int) string { return humanize.Comma(int64(count)) }

func tableHead(names ...string) string {
	return tableLine(names...) + "|" + strings.Repeat("---|", len(names)) + "\n"
}

var cellEscaper = strings.NewReplacer("|", `\|`, "\n", " ")

func tableLine(cells ...string) string {
	line := "|"
	for _, cell := range cells {
		line += " " + cellEscaper.Replace(cell) + " |"
	}
	return line + "\n"
}
