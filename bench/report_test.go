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
