package node_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

const (
	drift = 2 * time.Second
	year  = 365 * 24 * time.Hour
)

var timedChain = testnet.Options{Genesis: chain.GenesisOptions{ClockDrift: drift}}

func (m *machine) offset() time.Duration { return time.Duration(m.clockError.Load()) }

func (m *machine) now() time.Time { return time.Now().Add(m.offset()) }

func (w *world) setClocks(ahead time.Duration, nodes ...int) {
	for _, i := range nodes {
		w.machine(i).clockError.Store(int64(ahead))
	}
}

// times returns those of the blocks that node i's application has been given.
func (w *world) times(i int) (times []time.Time) {
	for _, b := range w.machine(i).app.all() {
		times = append(times, b.Timestamp())
	}
	return times
}

// lastTime settles, checks that every application has seen the same rising times, and
// returns the last.
func (w *world) lastTime() time.Time {
	w.t.Helper()
	w.settle()
	times := w.times(0)
	for i := range w.Len() {
		other := w.times(i)
		if both := min(len(times), len(other)); !slices.Equal(times[:both], other[:both]) {
			w.t.Fatalf("node0 has the times %v, and node%d %v", times, i, other)
		}
	}
	for i := 1; i < len(times); i++ {
		if !times[i].After(times[i-1]) {
			w.t.Fatalf("block %d has the time %v, after %v", i+1, times[i], times[i-1])
		}
	}
	return times[len(times)-1]
}

// commitUntil has each node commit in turn, until the chain's time has reached a moment.
func (w *world) commitUntil(moment time.Time) {
	w.t.Helper()
	for i := 0; ; i++ {
		if w.commit(i%w.Len(), 1); w.lastTime().UnixMilli() >= moment.UnixMilli() {
			return
		}
	}
}

func TestAClockThatIsAYearOutNeitherMovesBlockTimeNorStopsTheOthers(t *testing.T) {
	t.Parallel()
	for _, wrong := range []time.Duration{year, -year} {
		w := newWorld(t, timedChain)
		w.setClocks(wrong, 3)
		for i := range 24 { // all but one run in a thousand give it the lowest ticket
			w.commit(i%4, 1)
		}
		w.commitUntil(time.Now())
		if last := w.lastTime(); time.Until(last) > drift {
			t.Errorf("with a clock out by %v, the chain's time is %v", wrong, last)
		}
		for i := range 4 {
			warned := strings.Contains(strings.Join(w.Node(i).Status().Warnings, ""), "clock is behind the members' by at least 8759h")
			if warned != (i == 3 && wrong < 0) {
				t.Errorf("with a clock out by %v, node%d has the warnings %q", wrong, i, w.Node(i).Status().Warnings)
			}
		}
	}
}

func TestANodeThatWaitsForItsClockSaysSoAndGoesOnOnceThatIsSet(t *testing.T) {
	t.Parallel()
	w := newWorld(t, timedChain)
	w.commit(0, 1)
	w.settle()
	w.stop(2)
	w.setClocks(-year, 3)
	defer w.keepBusy(0)() // until a height in which node 3 lacks the lowest ticket
	w.await(3, node.Stalled, "the proposals of node0, node1 wait")
	w.await(3, node.Stalled, "this machine's clock is behind")
	height := w.Node(3).Height()
	w.setClocks(0, 3)
	w.until("the chain goes on", func() bool { return w.Node(3).Height() > height })
}

func TestAChainThatWasOffForLongerThanTheDriftResumes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, timedChain)
	w.commit(0, 1)
	w.settle()
	w.stop(2, 3)
	w.submit(0) // so that proposals are stored, and will be a year old
	w.until("node0 has proposed", func() bool {
		return slices.ContainsFunc(w.Node(0).Status().Steps, func(s node.Step) bool { return slices.Contains(s.Voters, "node0") })
	})
	w.stop(0, 1)
	w.setClocks(year, 0, 1, 2, 3)
	w.restart(0, 1, 2, 3)
	w.commitUntil(w.machine(0).now())
}

func TestBlockTimeOutlastsRestartsAndDamage(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Genesis: chain.GenesisOptions{ClockDrift: 2 * time.Hour}})
	w.setClocks(time.Hour, 0, 1, 2, 3)
	w.commitUntil(w.machine(0).now())
	w.setClocks(0, 0, 1, 2, 3) // so that no header has its block's time
	w.commit(0, chain.MaxOverlap)
	tx := w.submit(0)
	at, err := w.Node(0).Wait(w.ctx, chain.TxID(tx))
	w.ok(err)
	w.stopAndDamage(3, tx)
	w.machine(3).app.rewind(0)
	w.restart(3)
	w.awaitLog(3, "mended a damaged block")
	w.commit(3, 1)
	w.lastTime()
	b, err := w.Node(3).Block(at.Height)
	w.ok(err)
	if want := w.times(0)[at.Height-1]; !b.Timestamp().Equal(want) || b.ChainTime == b.Time {
		t.Errorf("the repaired block has the time %v, not %v; its header has %d", b.Timestamp(), want, b.Time)
	}
}

func TestTurningTheRuleOffAndOnBringsBlockTimeBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1, Genesis: timedChain.Genesis})
	w.setClocks(year, 0)
	w.commitUntil(w.machine(0).now())
	w.setClocks(0, 0)
	for epoch, d := range []chain.Drift{chain.DriftOff, chain.Drift(drift)} {
		_, err := w.Node(0).Approve(w.ctx, chain.Edit{Rules: &chain.Rules{ClockDrift: d}})
		w.ok(err)
		w.awaitEpoch(uint64(epoch+1), 0)
	}
	b, err := w.Node(0).Block(w.commit(0, 1).Height)
	w.ok(err)
	if b.ChainTime == 0 || time.Until(b.Timestamp()) > drift {
		t.Errorf("the chain's time is %d, which is %v", b.ChainTime, b.Timestamp())
	}
}
