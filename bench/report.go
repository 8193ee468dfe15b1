package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// present prints the report, and writes the plot.
func (o options) present(all results) error {
	if len(all) == 0 {
		return fmt.Errorf("there are no results in %q; run without --render first", o.results)
	}
	all.report(os.Stdout)
	if o.plot == "" {
		return nil
	}
	svg, err := drawPlot(all)
	if svg == nil {
		return err
	}
	var data bytes.Buffer
	if _, err := svg.WriteTo(&data); err != nil {
		return err
	}
	// The layout is for Liberation Sans, and these two have the same widths.
	text := bytes.ReplaceAll(data.Bytes(), []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,Helvetica"))
	return os.WriteFile(o.plot, text, 0o644)
}

// report writes Markdown.
func (all results) report(w io.Writer) {
	var settings []string
	for _, r := range all {
		if !slices.Contains(settings, r.Setting) {
			settings = append(settings, r.Setting)
		}
	}
	fmt.Fprintf(w, "Medians, with ranges in brackets. Measured on %s.\n", strings.Join(settings, "; and on "))
	table(w, "Targets", targetColumns, all.targetRows())
	table(w, "Each scenario", loadColumns, all.loadRows())
	table(w, "Thin uplinks, all members kept full", thinFullColumns, all.thinRows(fullLoad, thinFullCells))
	table(w, "Thin uplinks, light clients beside one odd member", thinLightColumns, all.thinRows(lightLoad, thinLightCells))
	table(w, "Catching up", catchUpColumns, all.catchUpRows())
	table(w, "Swarms, for one node and one fast height", swarmColumns, all.swarmRows())
	table(w, "Failed runs", []string{"Scenario", "System", "Error"}, all.failureRows())
}

func table(w io.Writer, title string, columns []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(w, "\n### %s\n\n| %s |\n|%s\n", title, strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
	for _, row := range rows {
		fmt.Fprintf(w, "| %s |\n", strings.Join(row, " | "))
	}
}

func (all results) targetRows() (rows [][]string) {
	for _, t := range slices.Concat(linkTargets(), targets, abciTargets(), thinTargets()) {
		if row := t.row(all); row != nil {
			rows = append(rows, row)
		}
	}
	if swarms := all.swarms(); len(swarms) > 1 {
		rows = append(rows,
			growthRow("votes received", swarms, func(s swarmFigures) float64 { return s.VotesReceived }),
			growthRow("bytes received", swarms, func(s swarmFigures) float64 { return s.BytesReceived }))
	}
	return rows
}

var loadColumns = []string{
	"Scenario", "System", "Runs", "tx/s", "p50 ms", "p99 ms", "Peak MiB",
	"Cores busy", "CPU µs/tx", "Heights/s", "CPU ms/height", "tx/block", "Fast %",
}

func (all results) loadRows() (rows [][]string) {
	for _, s := range scenarios {
		for _, sys := range allSystems {
			runs := all.of(s.Name, sys)
			good := len(runs) - len(runs.failed())
			if good == 0 || s.Kind != fullLoad && s.Kind != lightLoad {
				continue
			}
			row := []string{s.Name, sys.title(), fmt.Sprint(good)}
			if overlap := runs[0].Overlap; overlap > 0 {
				row[1] += fmt.Sprint(", overlap ", overlap)
			}
			for _, f := range []figure{figures.throughput, figures.p50, figures.p99, figures.peakMiB} {
				row = append(row, runs.spread(f).String())
			}
			for _, f := range []figure{figures.cores, figures.cpuPerTx, figures.madeRate, figures.cpuPerHeight, figures.blockTxs} {
				row = append(row, number(runs.spread(f).median()))
			}
			fast := ""
			if sys == coincide && !s.ABCI {
				fast = runs.spread(figures.fastPercent).String()
			}
			rows = append(rows, append(row, fast))
		}
	}
	return rows
}

var catchUpColumns = []string{"Blocks", "tx/block", "Made, blocks/s", "Caught up, blocks/s"}

func (all results) catchUpRows() [][]string {
	runs := all.of("catch-up", coincide)
	if len(runs) == len(runs.failed()) {
		return nil
	}
	var row []string
	blocks := func(f figures) float64 { return float64(f.CatchUp.Heights) }
	for _, f := range []figure{blocks, figures.blockTxs, figures.madeRate, figures.caughtRate} {
		row = append(row, runs.spread(f).String())
	}
	return [][]string{row}
}

// swarms returns the runs that ended well, from the smallest swarm up.
func (all results) swarms() results {
	swarms := slices.DeleteFunc(slices.Clone(all), func(r result) bool { return r.Scenario.Kind != swarm || r.Error != "" })
	slices.SortFunc(swarms, func(a, b result) int { return a.Scenario.Nodes - b.Scenario.Nodes })
	return swarms
}

var swarmColumns = []string{
	"n", "f", "Bits", "λ", "Fast heights", "Votes received", "Votes ÷ λ", "Votes checked",
	"Bytes received", "Bytes ÷ λ", "Bytes sent", "CPU ms",
}

func (all results) swarmRows() (rows [][]string) {
	for _, r := range all.swarms() {
		s, n, policy := r.figures.Swarm, r.Scenario.Nodes, r.job.Swarm
		rows = append(rows, []string{
			fmt.Sprint(n), fmt.Sprint(policy.Faulty), fmt.Sprint(policy.Security), fmt.Sprint(s.Lambda),
			fmt.Sprintf("%d of %d", r.FastHeights, r.Heights),
			number(s.VotesReceived), number(s.VotesReceived / float64(s.Lambda)), number(s.VotesChecked),
			number(s.BytesReceived), number(s.BytesReceived / float64(s.Lambda)), number(s.BytesSent),
			number(r.cpuPerHeight() / float64(n)),
		})
	}
	return rows
}

func (all results) failureRows() (rows [][]string) {
	for _, r := range all.failed() {
		firstLine, _, _ := strings.Cut(r.Error, "\n")
		rows = append(rows, []string{r.Scenario.Name, r.System.title(), strings.ReplaceAll(firstLine, "|", `\|`)})
	}
	return rows
}
