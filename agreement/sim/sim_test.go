package sim_test

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, config sim.Config, runs int) sim.Report {
	t.Helper()
	report, err := sim.Run(t.Context(), config, runs, nil)
	check(t, err)
	return report
}

func passed(t *testing.T, report sim.Report, runs int) {
	t.Helper()
	if f := report.Failure; f != nil {
		t.Fatalf("%s: %s\nreplay: %s", f.Kind, f.What, f.Config.Command())
	}
	if report.Runs != runs {
		t.Fatalf("%d runs were made, not %d", report.Runs, runs)
	}
}

func mustPass(t *testing.T, config sim.Config, runs int) sim.Report {
	t.Helper()
	report := run(t, config, runs)
	passed(t, report, runs)
	return report
}

func trace(t *testing.T, config sim.Config) (lines []string) {
	t.Helper()
	_, err := sim.Trace(t.Context(), config, func(line string) { lines = append(lines, line) })
	check(t, err)
	return lines
}

func containing(lines []string, text string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !strings.Contains(line, text) })
}

func policy(faulty, security int) sortition.Policy {
	return sortition.Policy{Faulty: sortition.FaultyCount(faulty), Security: security}
}

func TestCampaignSlice(t *testing.T) {
	const runs = 300
	report, err := sim.Campaign(t.Context(), 1, runs, nil)
	check(t, err)
	passed(t, report, runs+sim.SampledRuns(runs))
	if slices.Contains([]int{report.Fast, report.Slow, report.Empty, report.Crashes, report.Evidence, report.Changes, report.Overlapped, report.Derived}, 0) {
		t.Errorf("the slice never reached some path: %+v", report)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	for _, scheduler := range sim.Schedulers() {
		config := sim.Config{Nodes: 4, Scheduler: scheduler, Adversary: sim.Erratic, Crashes: 2, Change: sim.Compete, Heights: 1, Seed: 9}
		first := trace(t, config)
		if !slices.Equal(first, trace(t, config)) {
			t.Errorf("%s: one seed gave two traces", scheduler)
		}
		if config.Seed++; slices.Equal(first, trace(t, config)) {
			t.Errorf("%s: two seeds gave one trace", scheduler)
		}
	}
}

// A run must not depend on those that its goroutine made before, or on being traced.
func TestARunInASeriesEqualsItsReplay(t *testing.T) {
	config := sim.Config{Nodes: 4, Adversary: sim.Erratic, Crashes: 2}
	series, messages := run(t, config, 20), 0
	if again := run(t, config, 20); !reflect.DeepEqual(series, again) {
		t.Errorf("the same runs gave %+v and %+v", series, again)
	}
	for config.Seed = range uint64(20) {
		alone, err := sim.Trace(t.Context(), config, func(string) {})
		check(t, err)
		messages += alone.Messages
	}
	if messages != series.Messages {
		t.Errorf("the series sent %d messages, and its replays %d", series.Messages, messages)
	}
}

func TestAFastHeightIsFourSteps(t *testing.T) {
	report := mustPass(t, sim.Config{Nodes: 7, Adversary: sim.Silent, Scheduler: sim.LAN, Heights: 5}, 1)
	if votes := 5 * 4 * 5; report.Fast != 5 || report.Votes != votes || report.Messages != 6*votes {
		t.Errorf("want 5 fast heights of 4 votes from each of 5 nodes to 6 others, got %+v", report)
	}
}

func TestRealCrypto(t *testing.T) {
	for _, binary := range chain.BinaryProtocols() {
		mustPass(t, sim.Config{Binary: binary, Nodes: 4, Heights: 2, Adversary: sim.Erratic, Scheduler: sim.Snoop, RealCrypto: true}, 1)
	}
}

func TestMemberChanges(t *testing.T) {
	for change, runs := range map[sim.Change]int{sim.Compete: 12, sim.Blackout: 12, sim.Rules: 12, sim.Grow: 2} {
		config := sim.Config{Nodes: 4, Policy: sortition.Policy{Security: 20}, Change: change, Adversary: sim.Erratic, Heights: 1}
		if report := mustPass(t, config, runs); report.Changes != runs {
			t.Errorf("%s: %d changes took effect in %d runs", change, report.Changes, runs)
		}
	}
}

func TestAChangeGoesThroughOnceTheSchedulerStopsReading(t *testing.T) {
	config := sim.Config{Nodes: 10, Scheduler: sim.Snoop, Change: sim.Compete, Heights: 1}
	if report := mustPass(t, config, 1); report.Changes != 1 || report.Empty == 0 {
		t.Errorf("want some empty blocks and then the change, got %+v", report)
	}
}

func TestBlackoutTakesEveryNodeAtTheSwitch(t *testing.T) {
	lines := trace(t, sim.Config{Nodes: 4, Change: sim.Blackout, Heights: 1})
	ended := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, "ends epoch 0") })
	if ended < 0 || len(containing(lines[ended:], "loses power")) != 5 {
		t.Errorf("want the 4 members and the newcomer to lose power after the switch:\n%s", strings.Join(lines, "\n"))
	}
}

func TestBrokenAssumptionsFailAsPredicted(t *testing.T) {
	for _, c := range []struct {
		config sim.Config
		runs   int
		kind   sim.Kind
		why    string
	}{
		{sim.Config{Nodes: 60, Policy: policy(6, 2), Adversary: sim.Silent, Heights: 1}, 4, sim.Stall, "the committee of"},
		{sim.Config{Nodes: 300, Policy: policy(30, 4), Static: true, Adversary: sim.Usurp, Scheduler: sim.LAN, Heights: 1}, 2, sim.Fork, "after it had spoken"},
		{sim.Config{Nodes: 10, Scheduler: sim.Relentless, Change: sim.Compete}, 1, sim.Stall, "reads the tickets"},
		{sim.Config{Protocol: chain.DP, Nodes: 16, Adversary: sim.Rush, Split: true, Bounded: true}, 10, sim.Fork, "bounded dp"},
	} {
		report := run(t, c.config, c.runs)
		if f := report.Failure; f == nil || f.Kind != c.kind || !strings.Contains(f.Predicted, c.why) {
			t.Errorf("%s: want a %s because of %q, got %+v", c.config.Command(), c.kind, c.why, f)
		}
	}
}

func TestCorruptingSpeakersGainsNothingWithoutSampling(t *testing.T) {
	config := sim.Config{Adversary: sim.Usurp, Scheduler: sim.LAN, Heights: 1}
	mustPass(t, config, 5)
	if corrupted := containing(trace(t, config), "is faulty"); len(corrupted) != 2 {
		t.Errorf("want f = 2 members corrupted, got %q", corrupted)
	}
}

func TestReadingMessagesSplitsOnlyTheVRFCoin(t *testing.T) {
	const runs = 10
	common := func(binary chain.Protocol, scheduler sim.Scheduler) int {
		r := mustPass(t, sim.Config{Protocol: sim.Coin, Binary: binary, Nodes: 13, Scheduler: scheduler}, runs)
		return r.Common[0] + r.Common[1]
	}
	blind, read, strong := common(chain.MMR, sim.LAN), common(chain.MMR, sim.Relentless), common(chain.CrainStrong, sim.Relentless)
	if blind != runs || read > runs/2 || strong != runs {
		t.Errorf("of %d tosses, %d were common unread, %d read, and %d of the threshold coin", runs, blind, read, strong)
	}
}

func TestAmbushSplitsTheCoinWithinItsBound(t *testing.T) {
	const runs = 100
	r := mustPass(t, sim.Config{Protocol: sim.Coin, Nodes: 13, Adversary: sim.Ambush, Scheduler: sim.LAN}, runs)
	// A faulty member draws the lowest value in 4 of 13 tosses, and half of those split.
	if split := runs - r.Common[0] - r.Common[1]; split < runs/20 || split > 4*runs/13 {
		t.Errorf("%d of %d tosses split", split, runs)
	}
}

func TestRushDelaysDP(t *testing.T) {
	config := sim.Config{Protocol: chain.DP, Nodes: 16, Split: true}
	calm := mustPass(t, config, 5)
	config.Adversary = sim.Rush
	if rushed := mustPass(t, config, 5); rushed.Rounds < 2*calm.Rounds {
		t.Errorf("dp took %d rounds under rush, and %d without", rushed.Rounds, calm.Rounds)
	}
}

// Whatever Complete accepts must run, down to one node.
func TestSmallestNetworks(t *testing.T) {
	for _, protocol := range sim.Protocols() {
		for _, adversary := range sim.Adversaries() {
			for nodes := 1; nodes <= 4; nodes += 3 {
				config := sim.Config{Protocol: protocol, Adversary: adversary, Nodes: nodes}
				if _, _, err := config.Complete(); err == nil {
					mustPass(t, config, 1)
				}
			}
		}
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	report, err := sim.Run(ctx, sim.Config{Heights: sim.MaxHeights}, 1000, func(float64) { cancel() })
	if !errors.Is(err, context.Canceled) || report.Failure != nil {
		t.Errorf("got %v and %+v", err, report.Failure)
	}
}

func TestRunsThatNeedBackingOff(t *testing.T) {
	for name, config := range map[string]sim.Config{
		"a chain of one outruns its operator": {
			Nodes: 1, Adversary: sim.Spoil, Change: sim.Compete, Wipes: 1, Bandwidth: 2, Seed: 6348,
		},
		"a former member hands over on a thin link": {
			Nodes: 4, Adversary: sim.Erratic, Crashes: 1, Heights: 2, Change: sim.Blackout, SlowDisk: true, Bandwidth: 1, Seed: 60772,
		},
	} {
		t.Run(name, func(t *testing.T) {
			config.Binary, config.Scheduler, config.Overlap = chain.CrainWeak, sim.Starve, 1
			mustPass(t, config, 1)
		})
	}
}

func TestANodeFetchesABlockThatTakesLongerThanTheLimitOnSilence(t *testing.T) {
	mustPass(t, sim.Config{Nodes: 7, Adversary: sim.Withhold, Crashes: 3, Change: sim.Compete, Clocks: true, Bandwidth: 1, Seed: 44599}, 1)
}

func TestAStaleVoteDoesNotSilenceAWipedNodeInLaterHeights(t *testing.T) {
	mustPass(t, sim.Config{Nodes: 4, Adversary: sim.Twin, Heights: 5, Wipes: 3, SlowDisk: true, Seed: 9873}, 1)
}
