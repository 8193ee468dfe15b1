package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// A figure is one number of a run.
type figure func(figures) float64

// A spread is a figure in each run that ended well, in rising order.
type spread []float64

func (all results) spread(of figure) (s spread) {
	for _, r := range all {
		if r.Error == "" {
			s = append(s, of(r.figures))
		}
	}
	slices.Sort(s)
	return s
}

// median is NaN if there were no runs, and so then is any ratio with it.
func (s spread) median() float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	return quantile(s, 0.5)
}

func (s spread) String() string {
	switch {
	case len(s) == 0:
		return "–"
	case number(s[0]) == number(s[len(s)-1]):
		return number(s[0])
	default:
		return fmt.Sprintf("%s (%s–%s)", number(s.median()), number(s[0]), number(s[len(s)-1]))
	}
}

// rival returns the tuning of CometBFT that did best in a scenario.
func (all results) rival(s scenario) system {
	switch {
	case s.Kind == fullLoad:
		return all.leastIn(s, func(f figures) float64 { return -f.throughput() })
	case s.thin():
		return all.leastIn(s, figures.p99)
	default:
		return all.leastIn(s, figures.p50)
	}
}

// leastIn returns the tuning of CometBFT with the least of a figure.
func (all results) leastIn(s scenario, of figure) system {
	cost := func(sys system) float64 {
		runs := all.of(s.Name, sys)
		if len(runs) == len(runs.failed()) {
			return math.Inf(1)
		}
		return runs.spread(of).median()
	}
	return slices.MinFunc(tunings, func(a, b system) int { return cmp.Compare(cost(a), cost(b)) })
}

// A target compares a figure of Coincide's with another, and bounds their ratio.
type target struct {
	title     string
	scenario  string
	figure    figure
	rivalIn   string // the scenario in which CometBFT gives the other figure,
	simplexIn string // or Simplex does,
	oursIn    string // or Coincide does; with none, the figure itself is bounded
	absolute  bool   // the figure itself is bounded, though there is another
	atLeast   float64
	atMost    float64 // with neither bound, the ratio is only reported
}

var targets = []target{
	{title: "Throughput, n = 4, no index (tx/s)", scenario: "throughput-4", figure: figures.throughput, rivalIn: "throughput-4", atLeast: 5},
	{title: "p50 meanwhile (ms)", scenario: "throughput-4", figure: figures.p50, atMost: 250},
	{title: "Peak memory meanwhile (MiB)", scenario: "throughput-4", figure: figures.peakMiB, rivalIn: "throughput-4", atMost: 1.1},
	{title: "Fast heights meanwhile (%)", scenario: "throughput-4", figure: figures.fastPercent, atLeast: 95},
	{title: "Throughput, n = 4 (tx/s)", scenario: "throughput-4-index", figure: figures.throughput, rivalIn: "throughput-4", atLeast: 3},
	{title: "p50 meanwhile (ms)", scenario: "throughput-4-index", figure: figures.p50, atMost: 250},
	{title: "Peak memory meanwhile (MiB)", scenario: "throughput-4-index", figure: figures.peakMiB, rivalIn: "throughput-4", atMost: 1.1},
	{title: "Fast heights meanwhile (%)", scenario: "throughput-4-index", figure: figures.fastPercent, atLeast: 95},
	{title: "Throughput, n = 16 (tx/s)", scenario: "throughput-16", figure: figures.throughput, rivalIn: "throughput-16", atLeast: 10},
	{title: "Fast heights meanwhile (%)", scenario: "throughput-16", figure: figures.fastPercent, atLeast: 95},
	{title: "Throughput, n = 4, processes and HTTP (tx/s)", scenario: "http-4", figure: figures.throughput, rivalIn: "http-4"},
	{title: "Throughput, n = 4, 50 ms (tx/s)", scenario: "links-throughput-4", figure: figures.throughput, rivalIn: "links-throughput-4"},
	{title: "Throughput, n = 7, 50 ms (tx/s)", scenario: "links-throughput-7", figure: figures.throughput, rivalIn: "links-throughput-7"},
	{title: "p50, n = 4 (ms)", scenario: "latency-4", figure: figures.p50, rivalIn: "latency-4", atMost: 0.4},
	{title: "p50, n = 16 (ms)", scenario: "latency-16", figure: figures.p50, rivalIn: "latency-16", atMost: 0.3},
	{title: "p50, one of 4 down (ms)", scenario: "one-down", figure: figures.p50, oursIn: "latency-4", atMost: 1.2},
	{title: "p99, one of 4 down (ms)", scenario: "one-down", figure: figures.p99, oursIn: "latency-4", atMost: 1.2},
	{title: "p50, one of 4 down (ms)", scenario: "one-down", figure: figures.p50, rivalIn: "one-down"},
	{title: "Catching up, over the rate of making", scenario: "catch-up", figure: figures.catchUpRatio, atLeast: 5},
}

// linkTargets are those at light load over slow links.
func linkTargets() (all []target) {
	for _, s := range scenarios {
		// Each bound may be 0, for none.
		add := func(name string, f figure, ms, ofComet, ofSimplex float64) {
			title := fmt.Sprintf("%s, %s (ms)", name, s.title())
			if ms > 0 {
				all = append(all, target{title: title, scenario: s.Name, figure: f, atMost: ms})
			}
			all = append(all,
				target{title: title, scenario: s.Name, figure: f, rivalIn: s.Name, atMost: ofComet},
				target{title: title, scenario: s.Name, figure: f, simplexIn: s.Name, atMost: ofSimplex})
		}
		switch {
		case s.thin() || s.ABCI || s.Kind != lightLoad || !s.delayed():
		case s.World:
			add("p50", figures.p50, 500, 1, 0)
		case s.OneDown:
			add("p50", figures.p50, 305, 0, 0)
			add("p99", figures.p99, 0, 1, 1)
		default:
			add("p50", figures.p50, 245, 0.7, 1)
		}
	}
	return all
}

// abciTargets are twice CometBFT's throughput, and no more than its latency.
func abciTargets() (all []target) {
	for _, s := range scenarios {
		switch {
		case !s.ABCI:
		case s.Kind == fullLoad:
			all = append(all, target{title: "Throughput, " + s.title() + " (tx/s)", scenario: s.Name, figure: figures.throughput, rivalIn: s.Name, atLeast: 2})
		default:
			all = append(all, target{title: "p50, " + s.title() + " (ms)", scenario: s.Name, figure: figures.p50, rivalIn: s.Name, atMost: 1})
		}
	}
	return all
}

// thinTargets are the same for each thin scenario of a kind.
func thinTargets() (all []target) {
	for _, s := range scenarios {
		add := func(title string, f figure, atLeast, atMost float64) {
			all = append(all, target{
				title: s.Name + ": " + title, scenario: s.Name, figure: f,
				rivalIn: s.Name, absolute: true, atLeast: atLeast, atMost: atMost,
			})
		}
		switch {
		case !s.thin():
		case s.Kind == fullLoad:
			add("share of the limit (%)", figures.limitPercent, 80, 0)
			add("wire bytes for a needed byte", figures.wireRatio, 0, 1.2)
			add("longest gap between blocks (ms)", figures.longestGap, 0, 1000)
		default:
			add("the others' p99 (ms)", figures.p99, 0, 300)
			if s.LastFull {
				add("the full member's share of its link (%)", figures.lastPercent, 50, 0)
			}
		}
	}
	return all
}

// row returns the cells under targetColumns, or none if the scenario has not run.
func (t target) row(all results) []string {
	runs := all.of(t.scenario, coincide)
	if len(runs) == 0 {
		return nil
	}
	ours, against, ratio, unit := runs.spread(t.figure), "", "", ""
	value := ours.median()
	if name, others := t.yardstick(all); name != "" {
		theirs := others.spread(t.figure)
		value, against, ratio, unit = value/theirs.median(), "–", "–", "×"
		if len(theirs) > 0 && len(ours) > 0 {
			against = theirs.String() + ", " + name
		}
		if !math.IsNaN(value) && !math.IsInf(value, 0) {
			ratio = number(value) + unit
		}
	}
	if t.absolute {
		value, unit = ours.median(), ""
	}
	bound, met := "", false
	switch {
	case t.atLeast > 0:
		bound, met = "≥ "+number(t.atLeast)+unit, value >= t.atLeast
	case t.atMost > 0:
		bound, met = "≤ "+number(t.atMost)+unit, value <= t.atMost
	default:
		return []string{t.title, ours.String(), against, ratio, "none", ""}
	}
	return []string{t.title, ours.String(), against, ratio, bound, verdict(met, value, runs)}
}

var targetColumns = []string{"Figure", "Coincide", "Against", "Ratio", "Target", "Result"}

func (t target) yardstick(all results) (name string, runs results) {
	if t.oursIn != "" {
		return "Coincide with all up", all.of(t.oursIn, coincide)
	}
	if t.simplexIn != "" {
		return simplex.title(), all.of(t.simplexIn, simplex)
	}
	for _, s := range scenarios {
		if s.Name == t.rivalIn {
			rival := all.rival(s)
			if s.Kind == lightLoad && !s.thin() { // one tuning may have the best p50, and another the best p99
				rival = all.leastIn(s, t.figure)
			}
			return rival.title(), all.of(s.Name, rival)
		}
	}
	return "", nil
}

// verdict does not let good runs make up for one that failed.
func verdict(met bool, value float64, runs results) string {
	switch {
	case len(runs.failed()) > 0:
		return "**missed**: a run failed"
	case math.IsNaN(value):
		return "not measured"
	case met && slices.ContainsFunc(runs, result.overdrawn):
		return "not measured: the window is too short"
	case met:
		return "met"
	default:
		return "**missed**"
	}
}

// growthRow says whether a count follows λ: whether its growth from the smallest swarm
// to the largest is, as a ratio, nearer to λ's than to n's.
func growthRow(title string, swarms results, count func(swarmFigures) float64) []string {
	small, large := swarms[0], swarms[len(swarms)-1]
	growth := count(large.figures.Swarm) / count(small.figures.Swarm)
	ofLambda := float64(large.figures.Swarm.Lambda) / float64(small.figures.Swarm.Lambda)
	ofN := float64(large.Scenario.Nodes) / float64(small.Scenario.Nodes)
	bound := math.Sqrt(ofLambda * ofN)
	return []string{
		fmt.Sprintf("Growth of %s, n = %d to %d", title, small.Scenario.Nodes, large.Scenario.Nodes),
		number(growth) + "×", fmt.Sprintf("λ %s×, n %s×", number(ofLambda), number(ofN)), "",
		"nearer λ: < " + number(bound) + "×", verdict(ofLambda < ofN && growth < bound, growth, nil),
	}
}
