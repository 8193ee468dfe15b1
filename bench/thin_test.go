package main

import (
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func jobOf(args string) job { return must(must(parseOptions(strings.Fields(args))).jobs())[0] }

// thinRun has four blocks in 2 s, each with so many transactions of every member, and
// each uplink sends so many bytes meanwhile.
func thinRun(j job, txs int, sent uint64) (result, error) {
	s := j.Scenario
	l := newLedger(s.Nodes)
	var before, after []reading
	for member := range s.Nodes {
		for i, ms := range []time.Duration{1000, 1100, 1300, 1700, 3000} {
			late := time.Duration(s.Nodes-1-member) * time.Millisecond // the last to report is the first to commit
			l.mirror(member, commitRecord{Height: uint64(i + 1), At: ms*time.Millisecond + late, Txs: txs})
		}
		before = append(before, reading{at: time.Second, sent: 777, cpuSeconds: 1})
		after = append(after, reading{at: 3 * time.Second, sent: 777 + sent, cpuSeconds: 1.25, peakBytes: 1 << 20})
	}
	f := l.measure(1, 5, s.Kind, s.alike())
	f.addBlocks(s, l, 0, span{1, 5})
	err := f.addReadings(s, before, after)
	return result{job: j, figures: f}, err
}

func TestThinArithmetic(t *testing.T) {
	// 3 MB/s are committed, of a limit of 4 × 2.5 / 3. That needs 9 MB/s, and 9.9 are sent.
	full := must(thinRun(jobOf("--only thin-4"), 375, 4_950_000))
	// The slow member commits 50 kB/s, of 250 / 3.
	slow := must(thinRun(jobOf("--only thin-slow-full"), 25, 400_000))
	for name, pair := range map[string][2]float64{
		"share of the limit": {full.limitPercent(), 90},
		"the whole run":      {full.wholeLimitPercent(), 75},
		"its whole run":      {slow.wholeLastPercent(), 50},
		"wire":               {full.wireRatio(), 1.1},
		"busy":               {full.busyPercent(), 99},
		"median gap":         {full.medianGap(), 300},
		"longest gap":        {full.longestGap(), 1300},
		"cores":              {full.cores(), 0.5},
		"memory":             {full.peakMiB(), 4},
		"the slow member":    {slow.lastPercent(), 60},
	} {
		if got, want := pair[0], pair[1]; !(math.Abs(got-want) < 1e-6) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestThinTargetsBoundTheFigureAndShowTheBetterRival(t *testing.T) {
	all := results{
		must(thinRun(jobOf("--only thin-4"), 375, 4_950_000)),
		must(thinRun(jobOf("--only thin-4 --systems tuned-plus"), 75, 4_950_000)),
		must(thinRun(jobOf("--only thin-4 --systems tuned-broadcast"), 125, 4_950_000)),
	}
	var report strings.Builder
	all.report(&report)
	for _, want := range []string{
		"| 90 | 30, CometBFT tuned-broadcast | 3× | ≥ 80 | met |",
		"| ≤ 1.2 | met |",
		"| 1× | ≤ 1,000 | **missed** |",
		"| thin-4 | Coincide | 90 | 75 | 1.1 | 99 | 300 | 1,300 |",
	} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("want %q in:\n%s", want, &report)
		}
	}
}

func TestAWindowThatCommitsMoreThanWasSentMeetsNoTarget(t *testing.T) {
	r := must(thinRun(jobOf("--only thin-4"), 1000, 4_950_000))
	for _, row := range (results{r}).targetRows() {
		if row[len(row)-1] == "met" {
			t.Errorf("got %q", row)
		}
	}
	if !strings.Contains(r.summary(), "OVERSTATED") {
		t.Errorf("got %q", r.summary())
	}
}

func TestAMirrorTimesOnlyTheLightClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mirror := newLedger(2)
		for member, wait := range []time.Duration{10 * time.Millisecond, time.Second} {
			own := newLedger(2)
			own.txBytes, own.forward = thinTxBytes, func(c commitRecord) { mirror.mirror(member, c) }
			txs := own.newGroup(1 + member)
			own.commit(member, 1, true, slices.Values(txs[:0]))
			own.issue(member, own.now(), txs)
			time.Sleep(wait)
			own.commit(member, 2, true, slices.Values(txs[:1]))
		}
		if f := mirror.measure(1, 2, lightLoad, 1); f.Txs != 2 || f.Samples != 1 || f.P99 != 10 {
			t.Errorf("got %+v, want 2 transactions and one latency of 10 ms", f)
		}
		if !mirror.drained(1)() || mirror.drained(2)() {
			t.Error("want only the first member drained")
		}
	})
}

func TestEachMemberHasItsShareOfTheLoad(t *testing.T) {
	j := jobOf("--only thin-slow-full --uplink 40 --members 5 --delay 3ms")
	if s := j.Scenario; s.Delay != 3*time.Millisecond || s.keptFull(3) || !s.keptFull(4) || j.rateAt(3) != 25 || j.inFlightAt(4) != 2000 {
		t.Errorf("got %+v, %v tx/s and %d in flight", s, j.rateAt(3), j.inFlightAt(4))
	}
	if j := jobOf("--only thin-slow-light"); j.Scenario.keptFull(3) || j.rateAt(3) != 10 {
		t.Errorf("got %+v and %v tx/s", j.Scenario, j.rateAt(3))
	}
	if delay := jobOf("--only thin-4-delay --delay 0").Scenario.Delay; delay != 0 {
		t.Errorf("--delay 0 left a delay of %v", delay)
	}
}

func TestCometBFTsBlocksSuitTheSlowestUplink(t *testing.T) {
	for name, want := range map[string]int64{"thin-4": 625_000, "thin-slow-full": 62_500} {
		j := jobOf("--systems tuned --only " + name)
		_, genesis, err := j.foundComet(t.TempDir(), memberLinks(j.Scenario.Nodes), time.Now())
		if err != nil {
			t.Fatal(err)
		}
		if got := genesis.ConsensusParams.Block.MaxBytes; got != want {
			t.Errorf("%s: got blocks of %d bytes, want %d", name, got, want)
		}
	}
}

func TestWithoutRoot(t *testing.T) {
	named := must(parseOptions([]string{"--only", "thin-4,latency-4"}))
	if _, err := named.withoutRoot(must(named.jobs())); err == nil || !strings.Contains(err.Error(), "needs root") {
		t.Errorf("got %v", err)
	}
	everything := must(parseOptions(nil))
	rest := must(everything.withoutRoot(must(everything.jobs())))
	if len(rest) == 0 || slices.ContainsFunc(rest, func(j job) bool { return j.Scenario.thin() }) {
		t.Errorf("got %+v", rest)
	}
}
