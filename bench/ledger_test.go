package main

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestATransactionCountsOnceAndAtItsOrigin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLedger(2)
		txs := l.newGroup(3)
		l.commit(1, 1, true, slices.Values(txs[:0]))
		l.issue(0, l.now(), txs)
		drained := l.drained(2)

		time.Sleep(10 * time.Millisecond)
		l.commit(1, 2, true, slices.Values(txs[1:]))
		time.Sleep(20 * time.Millisecond)
		l.commit(0, 2, true, slices.Values(txs[1:]))
		if drained() {
			t.Error("drained while the first transaction waits")
		}
		time.Sleep(20 * time.Millisecond)
		l.commit(0, 3, false, slices.Values(txs))
		if !drained() || !l.reached(1, 3) || l.reached(2, 3) {
			t.Error("want all drained, with only node 0 at height 3")
		}

		got := l.measure(1, 3, fullLoad, 2)
		got.CPUSeconds, got.P99 = 0, 0
		if want := (figures{Seconds: 0.05, Txs: 3, Heights: 2, FastHeights: 1, Samples: 3, P50: 30}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if late := l.measure(1, 2, lightLoad, 2); late.Txs != 2 || late.Samples != 3 {
			t.Errorf("an open loop must keep the latency of what commits after the window: %+v", late)
		}
	})
}

// blockClock is a system that commits all that it holds at a fixed interval.
type blockClock struct {
	mu      sync.Mutex
	waiting [][]byte
	largest int
}

func (c *blockClock) submit(_ context.Context, _ int, txs [][]byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, tx := range txs {
		c.waiting = append(c.waiting, slices.Clone(tx))
	}
	c.largest = max(c.largest, len(c.waiting))
	return nil
}

func (c *blockClock) run(ctx context.Context, l *ledger, interval time.Duration) {
	for height := uint64(1); sleep(ctx, interval) == nil; height++ {
		c.mu.Lock()
		block := c.waiting
		c.waiting = nil
		c.mu.Unlock()
		for node := range l.origins {
			l.commit(node, height, true, slices.Values(block))
		}
	}
}

func measureClock(t *testing.T, j job, interval time.Duration) (figures, int) {
	t.Helper()
	l, clock := newLedger(4), &blockClock{}
	go clock.run(t.Context(), l, interval)
	f, err := j.underLoad(t.Context(), generator{l, 0, 4, clock.submit})
	if err != nil {
		t.Fatal(err)
	}
	clock.mu.Lock()
	defer clock.mu.Unlock()
	return f, clock.largest
}

func TestAClosedLoopFindsAKnownThroughput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := job{Scenario: scenario{Kind: fullLoad}, WarmUp: time.Second, Window: 2 * time.Second, InFlight: 600, Groups: 5}
		f, largest := measureClock(t, j, 750*time.Millisecond)
		if f.throughput() != 800 || f.P50 != 750 || largest != 600 {
			t.Errorf("got %v tx/s, p50 %v and %d in flight; want 800, 750 and 600", f.throughput(), f.P50, largest)
		}
	})
}

func TestAnOpenLoopFindsAKnownLatency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := job{Scenario: scenario{Kind: lightLoad}, WarmUp: time.Second, Window: time.Minute, Rate: 100}
		f, _ := measureClock(t, j, 100*time.Millisecond)
		if rate := f.throughput(); rate < 95 || rate > 105 || f.P50 < 47 || f.P50 > 53 || f.P99 < 98 || f.P99 > 100 {
			t.Errorf("got %v tx/s, p50 %v and p99 %v; want about 100, 50 and 99", rate, f.P50, f.P99)
		}
	})
}

func TestARefusedSubmissionFailsTheRun(t *testing.T) {
	refusal := errors.New("refused")
	refuse := func(context.Context, int, [][]byte) error { return refusal }
	for _, k := range []kind{fullLoad, lightLoad} {
		j := job{Scenario: scenario{Kind: k}, InFlight: 4, Groups: 1, Rate: 100}
		if _, err := j.underLoad(t.Context(), generator{newLedger(4), 0, 4, refuse}); !errors.Is(err, refusal) {
			t.Errorf("%s: got %v", k, err)
		}
	}
}
