package replica

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	drift = 10 * time.Second
	year  = 365 * 24 * time.Hour
)

func newTimedDesk(t *testing.T) *desk {
	return newDeskWith(t, 4, 32, chain.GenesisOptions{ClockDrift: drift})
}

// hearDated gives the replica a member's empty proposal for height 1, with a time.
func (d *desk) hearDated(member int, unixMilli int64) *chain.Verified {
	header := d.state.Header(chain.Body{})
	header.Time = unixMilli
	first := d.voter(member).Propose(header)
	d.hear(member, first, nil)
	return first
}

func (d *desk) in(length time.Duration) int64 { return d.now.Add(length).UnixMilli() }

// votedFor returns the values of the replica's votes in a step, since the last look.
func (d *desk) votedFor(step chain.Step) (values []chain.Hash) {
	for _, p := range d.seen.Publish {
		if p.Vote.Step == step {
			values = append(values, p.Vote.Value)
		}
	}
	return values
}

func TestOnlyAProposalPastTheDriftWaits(t *testing.T) {
	now := newTimedDesk(t).in(0)
	for when, waits := range map[int64]bool{
		math.MinInt64: false, 0: false, now - year.Milliseconds(): false, now + drift.Milliseconds(): false,
		now + drift.Milliseconds() + 1: true, math.MaxInt64: true,
	} {
		with, without := newTimedDesk(t), newDesk(t, 4, 32)
		with.hearDated(1, when)
		without.hearDated(1, when)
		early := with.Status().Early
		if with.started(1) == waits || (len(early) == 1 && early[0].By > drift) != waits || !without.started(1) {
			t.Errorf("%d ms from now: started is %v with the rule and %v without; early are %v", when-now, with.started(1), without.started(1), early)
		}
	}
}

func TestAnEarlyProposalIsJudgedWhenItIsDue(t *testing.T) {
	const wait = time.Minute + 123*time.Millisecond
	d := newTimedDesk(t)
	d.hearDated(1, d.in(drift+wait))
	if d.wait(wait - time.Millisecond); d.started(1) {
		t.Error("it was judged before its time")
	}
	if d.wait(time.Millisecond); !d.started(1) {
		t.Error("it was not judged at its time")
	}
}

func TestACorrectedClockTakesEffect(t *testing.T) {
	d := newTimedDesk(t)
	d.hearDated(1, d.in(year))
	for range 100 { // repair backs off meanwhile
		if d.wait(700 * time.Millisecond); d.started(1) || d.wake.Sub(d.now) > clockPoll {
			t.Fatalf("started is %v, and it wakes in %v", d.started(1), d.wake.Sub(d.now))
		}
	}
	d.SetClockOffset(year)
	if d.run(); !d.started(1) || d.look().Publish[0].Vote.Header.Time != d.in(year) {
		t.Error("it should judge and propose by the corrected clock")
	}
}

func TestAnEarlyProposalWithTheLowestTicketIsPassedOver(t *testing.T) {
	d := newTimedDesk(t)
	early := d.hearDated(d.lowest(), math.MaxInt64)
	for member := 1; member < 4; member++ {
		if member != early.Signer {
			d.hearDated(member, d.in(0))
		}
	}
	d.wait(maxGrace)
	if seconds := d.votedFor(chain.Second); len(seconds) != 1 || seconds[0] == early.Value {
		t.Errorf("it seconded %v, and the early one is %v", seconds, early.Value)
	}
}

func TestAProposalThatAQCNamesDoesNotWait(t *testing.T) {
	d := newTimedDesk(t)
	first := d.hearDated(1, d.in(year))
	for member := 1; member < 4; member++ {
		if d.started(1) {
			t.Fatalf("it was judged on %d INITs", member-1)
		}
		d.hear(member, d.voter(member).Name(chain.Init, first), nil)
	}
	if d.run(); !d.started(1) || len(d.votedFor(chain.Converge)) != 1 {
		t.Fatalf("started is %v, and it sent the CONVERGEs %v", d.started(1), d.votedFor(chain.Converge))
	}
	d.hear(1, d.voter(1).Cast(chain.Slot{Height: 1, Step: chain.Converge}, first.Value), nil)
	d.AddVote(d.peer(2), wire.Gossiped, d.voter(2).Cast(chain.Slot{Height: 1, Step: chain.Converge}, first.Value), nil)
	if behind := d.Advance().ClockBehind; d.state.ChainTime() != first.Header.Time || behind.Round(time.Second) != year-drift {
		t.Errorf("the chain's time is %d, not %d, or the clock is said to be behind by %v", d.state.ChainTime(), first.Header.Time, behind)
	}
}

func TestEachEarlyMemberIsListedOnce(t *testing.T) {
	d := newTimedDesk(t)
	d.hearDated(1, d.in(year))
	d.hearDated(1, d.in(2*year))
	d.hearDated(2, d.in(time.Hour))
	if got, want := d.Status().Early, []Early{{2, time.Hour}, {1, year}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
