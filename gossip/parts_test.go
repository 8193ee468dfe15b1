package gossip

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

func TestMeter(t *testing.T) {
	var earned earnings
	now := time.Now()
	earned.add(gossipBudget, 1e6) // before the meter's time
	m := newMeter(100, &earned[gossipBudget], now)
	for i, step := range []struct {
		passed        time.Duration
		earned, spent float64
		wait          time.Duration
	}{
		{0, 0, 100, 0},
		{0, 0, meterRate, time.Second},
		{time.Second / 2, 0, 0, time.Second / 2},
		{0, meterRate / 2, 0, 0},
		{time.Hour, 1e6, 100 + meterRate, time.Second}, // no more than the burst is saved
		{-time.Minute, 0, 0, time.Second},              // a caller that read the clock earlier
	} {
		now = now.Add(step.passed)
		earned.add(gossipBudget, step.earned)
		if wait := m.spend(step.spent, now); wait != step.wait {
			t.Errorf("step %d: wait %v, want %v", i, wait, step.wait)
		}
	}
}

func TestChargeEndsWithTheDebt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var source atomic.Uint64
		m := newMeter(0, &source, time.Now())
		took := func(ctx context.Context, seconds float64) time.Duration {
			start := time.Now()
			m.charge(ctx, seconds*meterRate)
			return time.Since(start).Round(time.Second)
		}
		if d := took(t.Context(), 3); d != 3*time.Second {
			t.Errorf("paid by time after %v", d)
		}
		time.AfterFunc(time.Second, func() { source.Add(60 * meterRate * earningScale) })
		if d := took(t.Context(), 60); d != time.Second {
			t.Errorf("paid by earnings after %v", d)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		if d := took(ctx, 60); d != 2*time.Second {
			t.Errorf("cancelled after %v", d)
		}
	})
}

func TestQueueDropsWhatDoesNotFitAndRepeats(t *testing.T) {
	frame := make([]byte, 100)
	o, room := newOutbound(batchStream), 3*(len(frame)+frameOverhead)
	for _, id := range []chain.Hash{{1}, {1}, {}, {}, {2}} {
		o.put(frame, id, room)
	}
	taken := o.await(t.Context())
	if len(taken) != 3 {
		t.Fatalf("%d frames were queued", len(taken))
	}
	if o.put(frame, chain.Hash{2}, room); o.take() != nil {
		t.Error("frames that are being written gave up their room")
	}
	o.free(taken)
	if o.put(frame, chain.Hash{1}, room); len(o.take()) != 1 {
		t.Error("a batch that was sent cannot be sent again")
	}
}

func TestNewestStreamDisplacesTheOthers(t *testing.T) {
	l := &link{ctx: t.Context(), inbound: map[streamKind]*inbound{}}
	first, _, turn := l.claim(controlStream)
	other, _, otherTurn := l.claim(batchStream)
	second, _, secondTurn := l.claim(controlStream)
	if first.Err() == nil || second.Err() != nil || other.Err() != nil || turn != secondTurn || turn == otherTurn {
		t.Errorf("first %v, second %v, of another kind %v", first.Err(), second.Err(), other.Err())
	}
}
