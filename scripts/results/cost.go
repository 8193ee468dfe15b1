package main

import (
	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

// cost counts the traffic of a fast height and of a multivalued agreement. With mmr for
// cks the same rules run without sampling.
func (l *lab) cost() {
	const security, mostUnsampled = 16, 400
	t := l.table("cost", "n|λ|Height: messages|words|`multivalued`: messages|words")
	messages := l.chart("messages", chart{title: "Messages against members", x: "members, n", y: "messages", logX: true, logY: true, headroom: 0.1})
	words := l.chart("words", chart{title: "Words against members", x: "members, n", y: "words", logX: true, logY: true, headroom: 0.1})
	for _, protocol := range []chain.Protocol{chain.MMR, chain.CKS} {
		for n := 50; n <= 1600 && (protocol == chain.CKS || n <= mostUnsampled); n *= 2 {
			cfg := sim.Config{Binary: protocol, Nodes: n, Policy: policy(n/10, security), Scheduler: sim.LAN, Heights: 1}
			height := l.run(cfg, 1)
			cfg.Protocol, cfg.Split = chain.Multivalued, true
			once := l.run(cfg, 1)
			t.row("%d|%d|%d|%d|%d|%d", n, l.committee(cfg).Lambda, height.Messages, height.Words, once.Messages, once.Words)
			kind := ", unsampled"
			if protocol == chain.CKS {
				kind = ", sampled"
			}
			messages.measured("multivalued"+kind, float64(n), float64(once.Messages))
			messages.measured("height"+kind, float64(n), float64(height.Messages))
			words.measured("multivalued"+kind, float64(n), float64(once.Words))
			words.measured("height"+kind, float64(n), float64(height.Words))
		}
	}
}
