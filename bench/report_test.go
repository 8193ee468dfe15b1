package main

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func throughputRuns(sys system, perSecond ...int) (runs results) {
	s := must(chooseScenarios([]string{"throughput-4"}))[0]
	for _, txs := range perSecond {
		runs = append(runs, result{job: job{Scenario: s, System: sys}, figures: figures{Seconds: 1, Txs: txs, Heights: 1}})
	}
	return runs
}

func TestVerdicts(t *testing.T) {
	all := throughputRuns(coincide, 9000, 5000, 4000)
	failure := throughputRuns(coincide, 0)
	failure[0].Error = "it hung"
	for _, step := range []struct {
		newer results
		want  string
	}{
		{throughputRuns(cometDefault, 10), "5,000 (4,000–9,000) | – | – | ≥ 5× | not measured |"},
		{throughputRuns(cometTuned, 900, 1100), "1,000 (900–1,100), CometBFT tuned | 5× | ≥ 5× | met |"},
		{throughputRuns(cometPlus, 1250), "1,250, CometBFT tuned-plus | 4× | ≥ 5× | **missed** |"},
		{throughputRuns(cometPlus, 800), "CometBFT tuned | 5× | ≥ 5× | met |"},
		{append(throughputRuns(coincide, 9000), failure...), "9× | ≥ 5× | **missed**: a run failed |"},
	} {
		all = all.merged(step.newer)
		var report strings.Builder
		if all.report(&report); !strings.Contains(report.String(), step.want) {
			t.Errorf("want %q in:\n%s", step.want, &report)
		}
	}
}

func TestSlowLinksAreJudgedAgainstBothPeers(t *testing.T) {
	run := func(name string, sys system, p50, p99 float64) result {
		return result{job: job{Scenario: must(chooseScenarios([]string{name}))[0], System: sys}, figures: figures{P50: p50, P99: p99}}
	}
	var got []string
	for _, row := range (results{
		run("links-4", coincide, 240, 0), run("links-4", cometTuned, 300, 0), run("links-4", simplex, 250, 0),
		run("links-down-4", coincide, 310, 500), run("links-down-4", cometTuned, 400, 1000), run("links-down-4", cometPlus, 620, 400),
	}).targetRows() {
		got = append(got, strings.Join(row[2:], "|"))
	}
	want := []string{
		"||≤ 245|met", "300, CometBFT tuned|0.8×|≤ 0.7×|**missed**", "250, Simplex|0.96×|≤ 1×|met",
		"||≤ 305|**missed**", "400, CometBFT tuned|0.775×|none|", "–|–|none|",
		"400, CometBFT tuned-plus|1.25×|≤ 1×|**missed**", "–|–|≤ 1×|not measured",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestACountThatGrowsWithNMissesTheSwarmTarget(t *testing.T) {
	run := func(n, lambda int) result {
		counts := swarmFigures{Lambda: lambda, VotesReceived: float64(3 * lambda), BytesReceived: float64(3 * n)}
		return result{job: job{Scenario: scenario{Kind: swarm, Nodes: n}}, figures: figures{Swarm: counts}}
	}
	rows := results{run(128, 50), run(16, 14)}.targetRows()
	if votes, bytes := rows[0][5], rows[1][5]; votes != "met" || bytes != "**missed**" {
		t.Errorf("got %q", rows)
	}
}

func TestResultsSurviveTheirFile(t *testing.T) {
	path, all := filepath.Join(t.TempDir(), "results.json"), throughputRuns(coincide, 7)
	all[0].job.Swarm.Heights, all[0].figures.Swarm.Lambda = 5, 14
	if err := all.save(path); err != nil {
		t.Fatal(err)
	}
	if got := must(loadResults(path)); !reflect.DeepEqual(got, all) {
		t.Errorf("got %+v, want %+v", got, all)
	}
}

func TestThePlotShowsEachMedian(t *testing.T) {
	var svg strings.Builder
	must(must(drawPlot(append(throughputRuns(coincide, 123456), throughputRuns(cometTuned, 27100)...))).WriteTo(&svg))
	for _, want := range []string{">123,000<", ">27,100<", "CometBFT tuned"} {
		if !strings.Contains(svg.String(), want) {
			t.Errorf("the plot lacks %q", want)
		}
	}
}
