package main

import "fmt"

// thinSummary begins a thin run's line of progress.
func (r result) thinSummary() string {
	s := r.Scenario
	line := fmt.Sprintf("%d × %v", s.Nodes, s.Uplink)
	if s.Delay > 0 {
		line += fmt.Sprintf(", %v each way", s.Delay)
	}
	if s.Kind == fullLoad {
		line += fmt.Sprintf(": %s%% of the limit (whole run %s%%)", number(r.limitPercent()), number(r.wholeLimitPercent()))
	} else {
		line += fmt.Sprintf(": the others' p50 %s ms and p99 %s ms, the last member at %s%% of its link (whole run %s%%)",
			number(r.P50), number(r.P99), number(r.lastPercent()), number(r.wholeLastPercent()))
	}
	if r.overdrawn() {
		line += ", OVERSTATED: lengthen --window"
	}
	return line + fmt.Sprintf(", wire %s×, uplinks %s%% busy, block gap median %s ms and longest %s ms",
		number(r.wireRatio()), number(r.busyPercent()), number(r.medianGap()), number(r.longestGap()))
}

var (
	thinFullColumns = []string{
		"Scenario", "System", "% of the limit", "Whole run %", "Wire ÷ needed", "Uplinks busy %", "Median gap ms", "Longest gap ms",
	}
	thinFullCells = []figure{
		figures.limitPercent, figures.wholeLimitPercent, figures.wireRatio, figures.busyPercent, figures.medianGap, figures.longestGap,
	}
	thinLightColumns = []string{
		"Scenario", "System", "Others' p50 ms", "Others' p99 ms", "Odd member, % of its link", "Whole run %", "Longest gap ms",
	}
	thinLightCells = []figure{figures.p50, figures.p99, figures.lastPercent, figures.wholeLastPercent, figures.longestGap}
)

func (all results) thinRows(k kind, cells []figure) (rows [][]string) {
	for _, s := range scenarios {
		for _, sys := range allSystems {
			runs := all.of(s.Name, sys)
			if !s.thin() || s.Kind != k || len(runs) == len(runs.failed()) {
				continue
			}
			row := []string{s.Name, sys.title()}
			for _, f := range cells {
				row = append(row, runs.spread(f).String())
			}
			rows = append(rows, row)
		}
	}
	return rows
}
