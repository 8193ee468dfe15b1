package sim

import (
	"testing"
)

// Each run loses power once, at the next write after the last run's, until the run has no
// more. The seed's own run is the same up to there.
func TestPowerLossAtEachWriteWithThreeHeightsOpen(t *testing.T) {
	b := newBench()
	for _, everyNode := range []bool{false, true} {
		threeOpen := 0
		for write := 0; ; write++ {
			cfg, _, _ := Config{Nodes: 4, Scheduler: WAN, Adversary: Twin, Patience: Impatient, Heights: 4, Seed: 3}.Complete()
			w := newWorld(b, &cfg, &trace{func(string) {}})
			w.cuts, w.chances, w.blackout = 1, write, everyNode
			w.trace.line = func(string) {
				if w.cuts == 0 && w.report.Crashes == 0 && w.started == w.newest.height+3 {
					threeOpen++
				}
			}
			if w.run(t.Context(), func(float64) {}); w.failure != nil {
				t.Fatalf("with a loss at write %d (of every node: %t): %s: %s", write, everyNode, w.failure.Kind, w.failure.What)
			}
			if w.cuts > 0 {
				break
			}
		}
		if t.Logf("%d losses had three heights open", threeOpen); threeOpen < 20 {
			t.Error("that is too few")
		}
	}
}

func TestOneTransactionOnAnIdleChainMakesOneBlock(t *testing.T) {
	b := newBench()
	for seed := range uint64(40) {
		cfg, _, _ := Config{Nodes: 4 + int(seed%4), Scheduler: []Scheduler{LAN, WAN}[seed/4%2], Patience: Impatient, Seed: seed}.Complete()
		w := newWorld(b, &cfg, nil)
		w.goal = 0 // so that no other client comes
		w.bootAll()
		runTo := func(tick int) {
			for w.queue.now < tick && w.failure == nil {
				w.tick()
			}
		}
		runTo(1000)
		w.offer(w.newTransaction(), nil)
		if runTo(w.queue.now + 10_000); w.failure != nil || len(w.owed) > 0 || w.newest.height != 1 || w.started != 1 {
			t.Errorf("%s: %d heights started and %d ended; failure: %v", cfg.Command(), w.started, w.newest.height, w.failure)
		}
	}
}
