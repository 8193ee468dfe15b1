package sim_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

const replicaDir = "../../internal/replica/"

// A plant replaces text in one file, relative to this package.
type plant struct{ file, text, fault string }

// Each case compiles the simulator with a fault, and wants a kind of failure from runs
// that pass without it.
func TestPlantedFaultsAreFound(t *testing.T) {
	forks := func(r sim.Report) int { return r.Forks }
	sound := buildWith(t, nil)
	stalls := func(r sim.Report) int { return r.Stalls }
	for _, c := range []struct {
		name   string
		plants []plant
		config sim.Config
		runs   int
		found  func(sim.Report) int
	}{
		{
			"a quorum one vote short",
			[]plant{{"../tally.go", "return t.committee.W }", "return t.committee.W - 1 }"}},
			sim.Config{Protocol: chain.CKS, Adversary: sim.Flatter, Scheduler: sim.Partition}, 50, forks,
		},
		{
			"no rule for equivocators",
			[]plant{{"../tally.go", "const valuesKept = 2", "const valuesKept = 1"}},
			sim.Config{Adversary: sim.Equivocate}, 120, stalls,
		},
		{
			"CK's alert rule joined to the fast path",
			[]plant{{"../height.go", "return bitFor(h.qc == nil)", "return bitFor(h.qc == nil || !h.converge.vouched(h.qc.Value))"}},
			sim.Config{Adversary: sim.Spoil, Scheduler: sim.Snoop}, 80, forks,
		},
		{
			"a vote sent before it is stored",
			[]plant{{replicaDir + "height.go", "r.out.writeLazily(w, func() {", "r.out.Publish = append(r.out.Publish, publications...)\nr.out.writeLazily(w, func() {"}},
			sim.Config{Adversary: sim.Crash, Crashes: 8}, 40, contradictions,
		},
		{
			"a snapshot on the word of f members",
			[]plant{{replicaDir + "join_offers.go", "Committee.F + 1", "Committee.F"}},
			sim.Config{Nodes: 4, Adversary: sim.Mislead, Wipes: 3, Heights: 5, Prune: true}, 10, failures,
		},
		{
			"dp as printed",
			[]plant{
				{"../dp.go", "finisherRounds() int {\n\treturn 2", "finisherRounds() int {\n\treturn 1"},
				{"../dp.go", "servesCoin() bool {\n\treturn true", "servesCoin() bool {\n\treturn !d.decided"},
			},
			sim.Config{Protocol: chain.DP, Adversary: sim.Flatter, Split: true}, 2000, forks,
		},
		{
			"only a node's own votes stored",
			[]plant{{"../core.go", "store := c.unstored", "store := c.out.Send"}},
			sim.Config{Adversary: sim.Equivocate, Crashes: 8}, 200, stalls,
		},
		{
			"a batch is asked for once, and any that a proposal names puts repair off",
			[]plant{
				{replicaDir + "requests.go", "!r.out.now.Before(q.due) && !r.arriving(q) {", "!r.out.now.Before(q.due) && q.tries == 0 {"},
				{replicaDir + "requests.go", "if !q.over && q.due.Before(rs.next) {", "if !q.over && q.tries == 0 && q.due.Before(rs.next) {"},
				{replicaDir + "fetch.go", "(q == nil || !q.named) &&", "(q == nil || true) &&"},
				{replicaDir + "batches.go", "	r.arrived(b)\n	r.peers", "r.repair.stepped = r.repair.stepped || h.awaited[b.ID()] != nil\nr.arrived(b)\nr.peers"},
			},
			sim.Config{Adversary: sim.Drip, Scheduler: sim.LAN}, 20, stalls,
		},
		{
			"a wiped founder takes itself for the whole chain",
			[]plant{
				{replicaDir + "guard.go", "if c.N == 1 && r.guard.Recovering {", "if false {"},
				{replicaDir + "guard.go", " || r.epoch() < r.cfg.KnownEpoch", ""},
			},
			sim.Config{Nodes: 1, Change: sim.Compete, Wipes: 3}, 40, forks,
		},
		{
			"digests that were lost with the data stay lost",
			[]plant{{replicaDir + "application.go", "a.lostUpTo = max(a.lostUpTo, a.applied-back+a.lag)", ""}},
			sim.Config{Adversary: sim.Silent, Wipes: 3}, 40, stalls,
		},
		{
			"an early INIT on n-1 FIRSTs",
			[]plant{{"../height.go", "h.first.senders() < h.first.committee.N {", "h.first.senders() < h.first.committee.N-1 {"}},
			sim.Config{Adversary: sim.Desert}, 100, stalls,
		},
		{
			"CONVERGE before the block before",
			[]plant{{replicaDir + "height.go", "Overlaps: r.rules().Overlap > 1}", "Overlaps: number == next && r.rules().Overlap > 1}"}},
			sim.Config{Patience: sim.Impatient}, 20, stalls,
		},
		{
			"a named batch dropped when its twin commits",
			[]plant{{replicaDir + "named.go", "gone.Origin() != r.key && !needed(gone.ID()) {", "gone.Origin() != r.key {"}},
			sim.Config{Adversary: sim.Twin, Heights: 6}, 40, contradictions,
		},
		{
			"a FIRST for the derived header is preferred to the QC's",
			[]plant{{"../overlap.go", "case h.qc != nil:", "case h.qc != nil && named == nil:"}},
			sim.Config{Adversary: sim.Twin, Heights: 5}, 40, stalls,
		},
		{
			"overlap while a change is pending",
			[]plant{{replicaDir + "overlap.go", "if r.state.Pending() != nil {", "if false {"}},
			sim.Config{Change: sim.Blackout, Patience: sim.Impatient}, 20, failures,
		},
		{
			"a proposal's time is held against the block before",
			[]plant{{replicaDir + "clock.go", "r.aheadBy(first.Header) > r.drift()", "r.aheadBy(first.Header) > r.drift() &&\nfirst.Header.Time > r.state.ChainTime()+r.drift().Milliseconds()"}},
			sim.Config{Adversary: sim.Misdate, Scheduler: sim.LAN, Heights: 12}, 60, failures,
		},
		{
			"an early proposal is refused for good",
			[]plant{{replicaDir + "proposals.go", "if !r.awaitClock(p) {", "if r.awaitClock(p) {\np.verdict(errWrongDigest)\n} else {"}},
			sim.Config{Adversary: sim.Silent, Clocks: true}, 20, stalls,
		},
		{
			"a choice that is not stored when it has no seat",
			[]plant{{"../core.go", "t.choice, c.unstored, c.signed = v, append(c.unstored, v), true", "t.choice = v"}},
			sim.Config{Protocol: chain.CKS, Nodes: 60, Policy: policy(2, 16), Adversary: sim.Redraw, Split: true}, 4, contradictions,
		},
		{
			"a summary that shows a draw before it is stored",
			[]plant{{replicaDir + "repair.go", "case !r.state.Current().Binds(chain.Converge):", "case true, chain.Converge == 0:"}},
			sim.Config{Nodes: 30, Policy: policy(1, 14), SlowDisk: true, Heights: 1}, 2, contradictions,
		},
		{
			"wildcards in a bound step",
			[]plant{{"../tally.go", "if t.bound {\n\t\treturn 0", "if false {\n\t\treturn 0"}},
			withSeed(outnumbered(sim.Chain, sim.Grind), 1), 1, failures,
		},
		{
			"a QC that cannot be shared past junk",
			[]plant{{"../core.go", "case t.mayBundle(v.Signer, v.Value):", "case false:"}},
			sim.Config{Protocol: chain.Multivalued, Nodes: 200, Policy: policy(30, 6), TryBits: 2, Adversary: sim.Crowd, Scheduler: sim.LAN}, 1, stalls,
		},
		{
			"one step left unbound",
			[]plant{{"../../chain/bound.go", "EstOK, PropInit, PropOK,", "EstOK, PropInit,"}},
			withSeed(outnumbered(chain.Multivalued, sim.Usurp), 3), 1, forks,
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.config.Nodes = cmp.Or(c.config.Nodes, 4)
			passed(t, hunt(t, sound, c.config, c.runs), c.runs)
			report := hunt(t, buildWith(t, c.plants), c.config, c.runs)
			if c.found(report) == 0 {
				t.Fatalf("the simulator missed it in %d runs: %+v", c.runs, report)
			}
			if report.Predicted > 0 {
				t.Errorf("the simulator excused it: %s", report.Failure.Predicted)
			}
			t.Logf("found in %d of %d runs; first %s: %s", c.found(report), c.runs, report.Failure.Kind, report.Failure.What)
		})
	}
}

func withSeed(config sim.Config, seed uint64) sim.Config {
	config.Seed = seed
	return config
}

func failures(r sim.Report) int { return r.Forks + r.Stalls + r.Violations }

func contradictions(r sim.Report) int {
	if r.Failure == nil || r.Failure.Kind != sim.Contradiction {
		return 0
	}
	return r.Violations
}

// buildWith compiles testdata/hunt with the plants in place of the files on disk.
func buildWith(t *testing.T, plants []plant) (program string) {
	t.Helper()
	dir, replace := t.TempDir(), map[string]string{}
	for _, p := range plants {
		original, err := filepath.Abs(p.file)
		check(t, err)
		from, planted := original, filepath.Join(dir, filepath.Base(original))
		if replace[original] != "" {
			from = planted
		}
		source, err := os.ReadFile(from)
		check(t, err)
		if count := strings.Count(string(source), p.text); count != 1 {
			t.Fatalf("%s has %q %d times, not once: update this plant", p.file, p.text, count)
		}
		check(t, os.WriteFile(planted, []byte(strings.Replace(string(source), p.text, p.fault, 1)), 0o600))
		replace[original] = planted
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	check(t, err)
	overlayFile, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "hunt.exe")
	check(t, os.WriteFile(overlayFile, overlay, 0o600))
	build := exec.CommandContext(t.Context(), "go", "build", "-race=false", "-buildvcs=false", "-ldflags=-s -w",
		"-overlay", overlayFile, "-o", program, "./testdata/hunt")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", build, err, output)
	}
	return program
}

func hunt(t *testing.T, program string, config sim.Config, runs int) (report sim.Report) {
	t.Helper()
	input, err := json.Marshal(struct {
		Config sim.Config
		Runs   int
	}{config, runs})
	check(t, err)
	run := exec.CommandContext(t.Context(), program)
	run.Stdin, run.Stderr = bytes.NewReader(input), t.Output()
	output, err := run.Output()
	check(t, err)
	check(t, json.Unmarshal(output, &report))
	return report
}
