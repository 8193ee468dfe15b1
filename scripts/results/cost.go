package main

import (
	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

// seats names a kind of committee.
type seats string

const (
	unsampled seats = "unsampled"
	static    seats = "static"
	bound     seats = "bound"
)

// in gives a run this kind of seat. With mmr for cks the same rules run without sampling.
func (s seats) in(cfg sim.Config) sim.Config {
	if cfg.Static = s == static; s == unsampled {
		cfg.Binary = chain.MMR
	}
	return cfg
}

// cost counts the traffic of a fast height and of a multivalued agreement.
func (l *lab) cost() {
	const security, mostUnsampled = 16, 400
	t := l.table("cost", "n|Seats|λ|Height: messages|words|`multivalued`: messages|words")
	messages := l.chart("messages", chart{title: "Messages against members", x: "members, n", y: "messages", logX: true, logY: true, headroom: 0.2})
	words := l.chart("words", chart{title: "Words against members", x: "members, n", y: "words", logX: true, logY: true, headroom: 0.2})
	for n := 50; n <= 1600; n *= 2 {
		for _, kind := range []seats{unsampled, static, bound} {
			if kind == unsampled && n > mostUnsampled {
				continue
			}
			cfg := kind.in(sim.Config{Nodes: n, Policy: policy(n/10, security), Scheduler: sim.LAN, Heights: 1})
			height := l.fastHeight(cfg)
			cfg.Protocol, cfg.Split = chain.Multivalued, true
			once := l.run(cfg, 1)
			t.row("%d|%s|%d|%d|%d|%d|%d", n, kind, l.committee(cfg).Lambda, height.Messages, height.Words, once.Messages, once.Words)
			messages.measured("multivalued, "+string(kind), float64(n), float64(once.Messages))
			messages.measured("height, "+string(kind), float64(n), float64(height.Messages))
			words.measured("multivalued, "+string(kind), float64(n), float64(once.Words))
			words.measured("height, "+string(kind), float64(n), float64(height.Words))
		}
	}
}

// fastHeight returns the first run whose height takes the fast path. Even among correct members
// one may leave it, if the lowest ticket reaches only some of them in time.
func (l *lab) fastHeight(cfg sim.Config) (report sim.Report) {
	const seeds = 3
	for cfg.Seed < seeds && report.Fast == 0 {
		cfg.Seed++
		report = l.run(cfg, 1)
	}
	l.expect(report.Fast == 1, "`%s` left the fast path, as did each earlier seed", cfg.Command())
	return report
}
