package main

import (
	"fmt"
	"math"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/sortition"
)

// The network whose committees are drawn.
const (
	drawnMembers, drawnFaulty   = 60, 6
	draws                       = 3000
	drawnTryBits                = 3
	leastSecurity, mostSecurity = 2, 7
)

// significance is the chance under which an excess over a bound is no accident.
const significance = 1e-4

// binomialTail is the chance of count or more successes in trials of a chance between 0 and 1.
func binomialTail(count, trials int, chance float64) (tail float64) {
	logFactorial := func(k int) float64 {
		value, _ := math.Lgamma(float64(k + 1))
		return value
	}
	for k := count; k <= trials; k++ {
		ways := logFactorial(trials) - logFactorial(k) - logFactorial(trials-k)
		tail += math.Exp(ways + float64(k)*math.Log(chance) + float64(trials-k)*math.Log1p(-chance))
	}
	return tail
}

// within returns the cells for a bound and for a measured rate, which must not be
// significantly above it.
func (l *lab) within(what string, limit float64, count, trials int) string {
	l.expect(count == 0 || limit > 0 && binomialTail(count, trials, limit) >= significance,
		"%s: %d of %d is significantly above the bound of %.3g", what, count, trials, limit)
	return fmt.Sprintf("%.2f%%|%.2f%%", 100*limit, 100*ratio(count, trials))
}

func chances(r sortition.Risk) (stall, fork float64) {
	return math.Exp2(-r.StallBits), math.Exp2(-r.ForkBits)
}

func drawnSizes(kind seats, security int) sim.Config {
	return kind.in(sim.Config{Nodes: drawnMembers, Policy: policy(drawnFaulty, security), TryBits: drawnTryBits})
}

// committees sets the formulas' risks beside committees drawn with the real VRF.
func (l *lab) committees() {
	for _, kind := range []seats{static, bound} {
		lottery, err := newLottery(drawnMembers, kind)
		if l.expect(err == nil, "founding a chain: %v", err); l.err != nil {
			return
		}
		l.drawCommittees(kind, lottery)
	}
}

func (l *lab) drawCommittees(kind seats, lottery *lottery) {
	header := "Security|λ|W|Stall: formula|drawn|Fork possible: formula|drawn"
	if kind == bound {
		header += "|Fork possible at the static sizes, drawn"
	}
	t := l.table(string(kind)+"Committees", header)
	title := fmt.Sprintf("Failing committees: %s seats, %d members, %d faulty", kind, drawnMembers, drawnFaulty)
	c := l.chart(string(kind)+"-committees", chart{title: title, x: "security (bits)", y: "committees (%)", logY: true, headroom: 0.3})
	for security := leastSecurity; security <= mostSecurity && l.err == nil; security++ {
		sizes := l.committee(drawnSizes(kind, security))
		risk, tries, undersized := sizes.Risk(), 1, ""
		if kind == bound {
			risk, tries = sizes.AdaptiveRisk(drawnTryBits), 1<<drawnTryBits
			undersized = fmt.Sprintf("|%.2f%%", 100*ratio(lottery.draw(l.committee(drawnSizes(static, security)), draws, tries).forks, draws))
		}
		stall, fork := chances(risk)
		failed, where := lottery.draw(sizes, draws, tries), fmt.Sprintf(" with %s seats at %d bits", kind, security)
		t.row("%d|%d|%d|%s|%s%s", security, sizes.Lambda, sizes.W,
			l.within("stalls"+where, stall, failed.stalls, draws), l.within("possible forks"+where, fork, failed.forks, draws), undersized)
		c.measured("stall, drawn", float64(security), 100*ratio(failed.stalls, draws))
		c.measured("fork possible, drawn", float64(security), 100*ratio(failed.forks, draws))
		c.claimed("stall, by the formula", float64(security), 100*stall)
		c.claimed("fork possible, by the formula", float64(security), 100*fork)
	}
}

// unfinished counts the runs of one height that did not make it final. A run may also stall
// at a later height, which a waiting transaction has started.
func unfinished(r sim.Report) int { return r.Runs - r.Fast - r.Slow - r.Empty }

// stalledHeights sets the risk of a stall beside whole heights. It keeps the network small,
// since a run that stalls goes on for five simulated minutes.
func (l *lab) stalledHeights() {
	const n, f, runs, fastSteps = 20, 2, 200, 4
	t := l.table("stalledHeights", "Security|Seats|λ|W|Height stalls: formula|simulated")
	for _, security := range []int{3, 5} {
		for _, kind := range []seats{static, bound} {
			cfg := kind.in(sim.Config{
				Nodes: n, Policy: policy(f, security), TryBits: drawnTryBits,
				Adversary: sim.Silent, Scheduler: sim.LAN, Patience: sim.Patient, Heights: 1, Overlap: 1,
			})
			sizes := l.committee(cfg)
			stall, _ := chances(sizes.Risk()) // alike for both kinds of seat
			t.row("%d|%s|%d|%d|%s", security, kind, sizes.Lambda, sizes.W,
				l.within("stalls of `"+cfg.Command()+"`", 1-math.Pow(1-stall, fastSteps), unfinished(l.run(cfg, runs)), runs))
		}
	}
}
