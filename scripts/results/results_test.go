package main

import (
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/sortition"
)

func TestBounds(t *testing.T) {
	for name, pair := range map[string][2]float64{
		"no faulty member makes a perfect coin": {vrfCoinBound(30, 0), 0.5},
		"ε = 1/6":                               {vrfCoinBound(30, 5), 3.5 / 12},
		"near a third the bound is empty":       {vrfCoinBound(100, 30), 0},
		"μ = 1/9":                               {sampledCoinBound(sortition.Committee{Lambda: 90, W: 90}), 5.0 / 68},
		"W under two thirds":                    {sampledCoinBound(sortition.Committee{Lambda: 90, W: 50}), 0},
	} {
		if math.Abs(pair[0]-pair[1]) > 1e-12 {
			t.Errorf("%s: got %v, want %v", name, pair[0], pair[1])
		}
	}
}

func TestWrite(t *testing.T) {
	l, dir := newLab(t.Context(), io.Discard), t.TempDir()
	r := l.run(sim.Config{Nodes: 4, Heights: 1, Adversary: sim.Silent}, 1)
	l.table("votes", "n|votes").row("%d|%d", 4, r.Votes)
	c := l.chart("votes", chart{title: "Votes of a height", logY: true})
	c.measured("seen", 1, 0)
	c.measured("seen", 4, float64(r.Votes))
	c.claimed("most", 7, 28)
	if err := l.write(dir, "{{.votes}}"); err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]string{
		"results.md":            "| n | votes |\n| --- | --- |\n| 4 | 12 |",
		"img/results-votes.svg": "Votes of a height",
	} {
		if got, err := os.ReadFile(filepath.Join(dir, file)); err != nil || !strings.Contains(string(got), want) {
			t.Errorf("%s: %v, want %q in %.200q", file, err, want, got)
		}
	}
	if err := l.write(dir, "{{.unmeasured}}"); err == nil {
		t.Error("a page with a missing table was written")
	}
}
