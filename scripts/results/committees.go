package main

import (
	"encoding/binary"
	"math"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// committees sets plan's risks beside committees drawn with the real VRF, and beside
// whole heights.
func (l *lab) committees() {
	const n, f, draws, heights, fastSteps = 60, 6, 4000, 300, 4
	t := l.table("committees", "Security|λ|W|Stall: `plan`|drawn|Fork possible: `plan`|drawn|Height stalls: predicted|simulated")
	c := l.chart("committees", chart{title: "Committees that fail, among 60 members with 6 faulty", x: "security (bits)", y: "committees (%)", logY: true, headroom: 0.3})
	outputs := l.vrfOutputs(n, draws)
	for security := 2; security <= 7; security++ {
		cfg := sim.Config{Static: true, Nodes: n, Policy: policy(f, security), Adversary: sim.Silent, Scheduler: sim.LAN, Heights: 1}
		sizes := l.committee(cfg)
		risk := sizes.Risk()
		stall, fork := math.Exp2(-risk.StallBits), math.Exp2(-risk.ForkBits)
		stalls, forks := failureRates(sizes, outputs)
		t.row("%d|%d|%d|%.2f%%|%.2f%%|%.2f%%|%.2f%%|%s|%s", security, sizes.Lambda, sizes.W, 100*stall, 100*stalls, 100*fork, 100*forks,
			percent(1-math.Pow(1-stall, fastSteps)), percent(ratio(l.run(cfg, heights).Stalls, heights)))
		c.measured("stall, drawn", float64(security), 100*stalls)
		c.measured("fork possible, drawn", float64(security), 100*forks)
		c.claimed("stall, by plan", float64(security), 100*stall)
		c.claimed("fork possible, by plan", float64(security), 100*fork)
	}
}

// vrfOutputs returns each member's output for each of some steps.
func (l *lab) vrfOutputs(n, steps int) [][]vrf.Output {
	outputs := make([][]vrf.Output, steps)
	for member := range n {
		key, err := vrf.NewPrivateKey(binary.BigEndian.AppendUint64(make([]byte, 24), uint64(member)))
		if err != nil {
			l.err = err
			return nil
		}
		for step := range outputs {
			outputs[step] = append(outputs[step], key.Evaluate(binary.BigEndian.AppendUint64(nil, uint64(step))))
		}
	}
	return outputs
}

// failureRates takes the first F members to be the faulty ones.
func failureRates(c sortition.Committee, outputs [][]vrf.Output) (stall, fork float64) {
	stalls, forks := 0, 0
	for _, step := range outputs {
		correct, faulty := 0, 0
		for member, output := range step {
			switch {
			case !c.Seats(output):
			case member < c.F:
				faulty++
			default:
				correct++
			}
		}
		if correct < c.W {
			stalls++
		}
		if correct+2*faulty >= 2*c.W || faulty > c.B {
			forks++
		}
	}
	return ratio(stalls, len(outputs)), ratio(forks, len(outputs))
}
