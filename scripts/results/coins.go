package main

import (
	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// successRate is the papers' measure of a coin: how often all correct nodes get the
// rarer of the two bits.
func successRate(r sim.Report) float64 { return ratio(min(r.Common[0], r.Common[1]), r.Runs) }

func agreementRate(r sim.Report) float64 { return ratio(r.Common[0]+r.Common[1], r.Runs) }

// vrfCoinBound is CKS Theorem 1, where f = (1/3 − ε)n.
func vrfCoinBound(n, f int) float64 {
	e := 1.0/3 - ratio(f, n)
	return max((18*e*e+24*e-1)/(6*(1+6*e)), 0)
}

// sampledCoinBound is CKS Lemma 23, where W = (2/3 + 3μ)λ.
func sampledCoinBound(c sortition.Committee) float64 {
	m := max(ratio(c.W, c.Lambda)-2.0/3, 0) / 3
	return max((18*m*m+27*m-1)/(3*(5+6*m)*(1-m)*(1+9*m)), 0)
}

// dpCoinBound is from the proof of DP Theorem 3, for t ≤ √n/2.
const dpCoinBound = 1.0 / 12

func (l *lab) vrfCoin() {
	const n, runs = 40, 600
	t := l.table("vrfCoin", "f|f/n|Bound|Success rate|All agree|All agree, messages read")
	c := l.chart("vrf-coin", chart{title: "The VRF coin among 40 members", x: "faulty members, f", y: "success rate (%)", headroom: 0.25})
	for _, f := range []int{0, 2, 4, 6, 8, 10, 11, 12, 13} {
		cfg := sim.Config{Protocol: sim.Coin, Binary: chain.MMR, Nodes: n, Policy: policy(f, 0), Adversary: sim.Ambush, Scheduler: sim.LAN}
		blind := l.run(cfg, runs)
		cfg.Adversary, cfg.Scheduler = sim.None, sim.Relentless
		read := l.run(cfg, runs/4)
		t.row("%d|%.3f|%s|%s|%s|%s", f, ratio(f, n), percent(vrfCoinBound(n, f)),
			percent(successRate(blind)), percent(agreementRate(blind)), percent(agreementRate(read)))
		c.measured("f members in ambush", float64(f), 100*successRate(blind))
		c.measured("scheduler that reads messages", float64(f), 100*successRate(read))
		c.claimed("CKS's lower bound", float64(f), 100*vrfCoinBound(n, f))
	}
}

func (l *lab) otherCoins() {
	const runs = 200
	t := l.table("otherCoins", "Coin|n|f|λ|Scheduler|Bound|Success rate|All agree")
	row := func(name string, cfg sim.Config, bound float64) {
		cfg.Protocol, cfg.Adversary = sim.Coin, sim.Ambush
		c, r := l.committee(cfg), l.run(cfg, runs)
		t.row("%s|%d|%d|%d|%s|%s|%s|%s", name, c.N, c.F, c.Lambda, cfg.Scheduler, percent(bound), percent(successRate(r)), percent(agreementRate(r)))
	}
	for _, f := range []int{2, 20, 40} {
		cfg := sim.Config{Binary: chain.CKS, Static: true, Nodes: 200, Policy: policy(f, 12), Scheduler: sim.LAN}
		row("sampled VRF", cfg, sampledCoinBound(l.committee(cfg)))
	}
	for _, scheduler := range []sim.Scheduler{sim.LAN, sim.Relentless} {
		row("threshold", sim.Config{Binary: chain.CrainStrong, Nodes: 13, Scheduler: scheduler}, 0.5)
	}
}

func (l *lab) dpCoin() {
	const n, flippers, runs = 64, 16, 600
	t := l.table("dpCoin", "t|Alg. 1: bound|success rate|Alg. 2: bound|success rate")
	c := l.chart("dp-coin", chart{title: "DP's coins among 64 members, under rush", x: "members corrupted, at most, t", y: "success rate (%)", headroom: 0.25})
	bound := func(f, flippers int) string {
		if 4*f*f > flippers {
			return "none"
		}
		return percent(dpCoinBound)
	}
	for f := range 7 {
		cfg := sim.Config{Protocol: sim.DPCoin, Nodes: n, Policy: policy(f, 0), Adversary: sim.Rush}
		all := successRate(l.run(cfg, runs))
		cfg.Flippers = flippers
		few := successRate(l.run(cfg, runs))
		t.row("%d|%s|%s|%s|%s", f, bound(f, n), percent(all), bound(f, flippers), percent(few))
		c.measured("Alg. 1: all 64 flip (the bound is for t ≤ 4)", float64(f), 100*all)
		c.measured("Alg. 2: 16 flip (the bound is for t ≤ 2)", float64(f), 100*few)
		c.claimed("DP's lower bound, 1/12", float64(f), 100*dpCoinBound)
	}
}
