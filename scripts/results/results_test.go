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

func TestOnlyASignificantExcessFails(t *testing.T) {
	if got, want := binomialTail(9, 10, 0.5), 11.0/1024; math.Abs(got-want) > 1e-12 {
		t.Errorf("9 or more heads in 10 have a chance of %v, want %v", got, want)
	}
	for _, c := range []struct {
		limit float64
		count int
		fails bool
	}{{0.1, 50, false}, {0.1, 120, false}, {0.1, 145, true}, {0, 0, false}, {0, 1, true}} {
		l := newLab(t.Context(), io.Discard)
		if l.within("stalls", c.limit, c.count, 1000); (l.err != nil) != c.fails {
			t.Errorf("%d of 1000 against a bound of %v: %v", c.count, c.limit, l.err)
		}
	}
}

func TestGrindingGainsOnlyBoundSeats(t *testing.T) {
	sizes := sortition.Committee{N: 12, F: 3, Lambda: 6, W: 5, B: 2}
	for _, kind := range []seats{static, bound} {
		lottery, err := newLottery(sizes.N, kind)
		if err != nil {
			t.Fatal(err)
		}
		once, often := lottery.draw(sizes, 20, 1), lottery.draw(sizes, 20, 8)
		if once.stalls != often.stalls || (often.forks > once.forks) != (kind == bound) {
			t.Errorf("%s seats: %+v with one try, and %+v with eight", kind, once, often)
		}
	}
}
