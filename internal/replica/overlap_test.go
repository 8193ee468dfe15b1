package replica

import (
	"slices"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

func (d *desk) hear(member int, v *chain.Verified, body *chain.Body) {
	d.AddVote(d.peer(member), wire.Gossiped, v, body)
	d.run()
}

func (d *desk) voter(member int) *chain.Voter { return d.state.Current().Voter(d.keys[member]) }

// first returns a member's FIRST for a height.
func (d *desk) first(member int, height uint64, body chain.Body) *chain.Verified {
	header := d.state.Header(body)
	header.Height = height
	return d.voter(member).Propose(header)
}

// lowest returns the member with the lowest ticket at height 1.
func (d *desk) lowest() int {
	return slices.MinFunc([]int{0, 1, 2, 3}, func(a, b int) int {
		return d.first(a, 1, chain.Body{}).Ticket().Compare(d.first(b, 1, chain.Body{}).Ticket())
	})
}

// second has the replica reach its SECOND at height 1, where the lowest proposal has a body.
func (d *desk) second(body chain.Body) *chain.Verified {
	d.t.Helper()
	lowest := d.lowest()
	if lowest == 0 {
		d.t.Fatal("these keys give the replica itself the lowest ticket")
	}
	winner := d.first(lowest, 1, body)
	d.hear(lowest, winner, &body)
	for member := 1; member < 4; member++ {
		if member != lowest {
			d.hear(member, d.first(member, 1, chain.Body{}), nil)
		}
	}
	return winner
}

func (d *desk) started(height uint64) bool { return d.open(height).machine.Started() }

func TestAFirstForTheDerivedHeaderDoesNotHoldTheBlockUp(t *testing.T) {
	d := newDesk(t, 4, 32)
	b := d.batch(10)
	d.push(1, b)
	winner := d.second(chain.Body{Batches: []chain.Hash{b.ID(), b.ID()}, Payload: []byte("p")})
	derived := d.state.Derive(winner.Header, []byte("p"), []*chain.Batch{b, b})
	d.hear(winner.Signer, d.voter(winner.Signer).Propose(derived.Header), nil) // its body never comes
	d.wait(time.Second)
	for member := 1; member < 4; member++ {
		d.hear(member, d.voter(member).Name(chain.Init, winner), nil)
	}
	for member := 1; member < 3; member++ {
		d.hear(member, d.voter(member).Cast(chain.Slot{Height: 1, Step: chain.Converge}, derived.Hash()), nil)
	}
	if tip := d.state.Tip(); tip.Hash != derived.Hash() {
		t.Errorf("the tip is %v, not the derived block", tip)
	}
}

func TestABatchInFlightIsListedAgainOnlyIfItCouldBeByItself(t *testing.T) {
	for size, want := range map[int]bool{10: true, 2 * allowance: false} {
		d := newDesk(t, 4, 32)
		d.cfg.Patient = false
		b := d.batch(size)
		d.push(1, b)
		d.second(chain.Body{Batches: []chain.Hash{b.ID()}})
		d.look()
		must(d.Submit([]chain.Tx{chain.NewTx([]byte("a reason for height 2"))}))
		if d.run(); !d.started(2) {
			t.Fatal("height 2 has not started")
		}
		if listed := slices.Contains(d.bodies[2][d.open(2).machine.Leading().Header.BodyRoot].Batches, b.ID()); listed != want {
			t.Errorf("a batch of %d bytes that nobody has reported is listed: %t", size, listed)
		}
	}
}

func TestOnlyDistanceMakesAPatientNodeOverlap(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		roundTrip, jitter time.Duration
		want              bool
	}{
		"loopback": {ms, 0, false}, "a starved CPU": {40 * ms, 25 * ms, false}, "another region": {100 * ms, 3 * ms, true},
	} {
		d := newDesk(t, 4, 32)
		d.second(chain.Body{})
		d.uplink.roundTrip, d.uplink.jitter = c.roundTrip, c.jitter
		if d.hear(1, d.first(1, 2, chain.Body{}), nil); d.started(2) != c.want {
			t.Errorf("%s: a proposal for height 2 has started it: %t", name, d.started(2))
		}
	}
}

func TestPassingOnACommittedBatchCostsItsOriginNothing(t *testing.T) {
	d := newDesk(t, 4, 32)
	b := d.batch(10)
	if d.noteForwarded(b, 0, nil); len(d.height.forwarded) != 1 {
		t.Fatal("an uncommitted one is not counted")
	}
	d.commit(d.state.Derive(new(d.state.Header(chain.Body{Batches: []chain.Hash{b.ID()}})), nil, []*chain.Batch{b}))
	if d.noteForwarded(b, 0, nil); d.state.Tip().Height != 1 || len(d.height.forwarded) != 0 {
		t.Errorf("at block %d it counts %v", d.state.Tip().Height, d.height.forwarded)
	}
}

func TestANodeWithoutClientsTimesItsLinksByProbes(t *testing.T) {
	const trip = 100 * time.Millisecond
	d := newDesk(t, 4, 32)
	for member := 1; member < 4; member++ { // these links are new, and slow
		d.LinkDown(d.peer(member))
		d.LinkUp(d.peer(member))
	}
	answer := func(hello bool) {
		d.wait(trip)
		for member := 1; member < 4; member++ {
			d.tell(member, wire.Message{Holdings: &wire.Holdings{Hello: hello, Ack: new(wire.Ack)}})
		}
	}
	if answer(true); d.farApart() {
		t.Fatal("one round trip is taken for steady")
	}
	d.look()
	d.second(chain.Body{})
	if !slices.ContainsFunc(d.look().Send, func(e Envelope) bool { return e.Holdings != nil && e.Holdings.Probe }) {
		t.Fatal("it sends no probe")
	}
	if answer(false); !d.farApart() {
		t.Errorf("the round trip is %v, and varies by %v", d.uplink.roundTrip, d.uplink.jitter)
	}
	d.look()
	d.tell(1, wire.Message{Holdings: &wire.Holdings{Probe: true}})
	d.wait(lazyReport)
	if !slices.ContainsFunc(d.look().Send, func(e Envelope) bool { return e.To == d.peer(1) && e.Holdings != nil && e.Holdings.Ack != nil }) {
		t.Error("it answers no probe")
	}
}
