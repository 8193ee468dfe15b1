//go:build linux

package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"time"
)

func (r *run) report(w io.Writer) {
	row := func(label, format string, args ...any) {
		fmt.Fprintf(w, "%-30s %s\n", label, fmt.Sprintf(format, args...))
	}
	row("seed", "%d", r.seed)
	row("time", "%v", time.Since(r.history.began).Round(time.Second))
	total := 0
	for _, f := range slices.Sorted(maps.Keys(r.faults)) {
		row("  "+string(f), "%d", r.faults[f])
		total += r.faults[f]
	}
	row("faults", "%d", total)
	row("changes of members or rules", "%d", r.epoch)
	if c := r.sampled; c.Sampled() {
		row("sampled set", "n=%d f=%d λ=%d W=%d adaptive=%t; a committee stalls with a chance of 2^-%.1f",
			c.N, c.F, c.Lambda, c.W, r.rules.Adaptive, r.rules.Risk(c).StallBits)
	}
	row("joins from a snapshot", "%d wiped, %d new, %d behind", r.joins.wiped, r.joins.newcomer, r.joins.behind)
	tried, answered := map[bool]int{}, map[bool]int{}
	for _, e := range r.history.events {
		if tried[e.Op.writes()]++; e.Answered {
			answered[e.Op.writes()]++
		}
	}
	row("writes", "%d tried, %d accepted, %d answered", tried[true], len(r.history.accepted()), answered[true])
	row("reads", "%d tried, %d answered", tried[false], answered[false])
	row("statuses by heights in flight", "none %d, one %d, two %d, three %d", r.inFlight[0], r.inFlight[1], r.inFlight[2], r.inFlight[3])
	blocks, txs := r.ledger.Size()
	row("checked", "%d blocks, %d transactions", blocks, txs)
	if len(r.toBlock) > 0 {
		row("from healing to a new block", "%s", spread(r.toBlock))
		row("  through every member", "%s", spread(r.toAll))
	}
	if r.afterSplit > 0 {
		row("  after the split in halves", "%.2f s", r.afterSplit.Seconds())
	}
}

func spread(times []time.Duration) string {
	sorted := slices.Sorted(slices.Values(times))
	at := func(percent int) float64 { return sorted[(len(sorted)*percent+99)/100-1].Seconds() }
	return fmt.Sprintf("median %.2f s, 95th percentile %.2f s, most %.2f s, of %d", at(50), at(95), at(100), len(sorted))
}
