package replica

import (
	"slices"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const fullMesh = 32

func TestASmallBatchIsListedOnSight(t *testing.T) {
	d := newDesk(t, 7, fullMesh)
	b := d.batch(100)
	if d.push(1, b); !d.proposed(b) {
		t.Error("it waited for reports")
	}
}

func TestOtherBatchesAreListedOnceAQuorumHoldsThem(t *testing.T) {
	for name, prepare := range map[string]func(*desk) int{
		"large":          func(*desk) int { return allowance },
		"of a busy link": func(d *desk) int { d.tell(1, wire.Message{Holdings: &wire.Holdings{Busy: true}}); return 100 },
	} {
		t.Run(name, func(t *testing.T) {
			d := newDesk(t, 7, fullMesh)
			size := prepare(d)
			b := d.batch(size)
			d.push(1, b)
			d.reportFrom(b, 2, 3, 3)
			d.reportFrom(d.batch(size+1), 4, 5) // the same number is not the same batch
			if d.wait(time.Minute); d.proposed(b) {
				t.Fatal("four holders were enough")
			}
			if d.reportFrom(b, 6); !d.proposed(b) {
				t.Error("five holders were not enough")
			}
		})
	}
}

func TestReleasedMembersPassForHolders(t *testing.T) {
	d := newDesk(t, 4, fullMesh)
	d.LinkDown(d.peer(2))
	d.LinkUp(d.peer(2)) // and it says no hello
	b := d.batch(allowance)
	if d.push(1, b); !d.proposed(b) {
		t.Error("it waits for a report that a released node never sends")
	}
}

func TestWhatEnoughHoldIsAskedOfOneHolderAtATime(t *testing.T) {
	d := newDesk(t, 7, fullMesh)
	b := d.batch(100)
	d.reportFrom(b, 2)
	if d.wait(time.Minute); d.askedFor(b) != nil {
		t.Fatal("one report, which may be a lie, made it ask")
	}
	if d.reportFrom(b, 3, 4); d.askedFor(b) != nil {
		t.Fatal("the origin got no time to send it")
	}
	var asked []int
	for d.wait(minPatience); len(asked) < 3; d.wait(2 * minPatience) {
		now := d.askedFor(b)
		if asked = append(asked, now...); len(now) != 1 {
			t.Fatalf("it asked %v, and then %v", asked, now)
		}
	}
	if slices.Sort(asked); !slices.Equal(asked, []int{2, 3, 4}) {
		t.Errorf("it asked %v", asked)
	}
}

func TestABatchIsNotAskedForWhileItArrivesButATrickleDoesNotCount(t *testing.T) {
	d := newDesk(t, 4, fullMesh)
	b := d.batch(1 << 20)
	d.reportFrom(b, 2)
	began := d.now
	for d.askedFor(b) == nil && d.now.Sub(began) < time.Minute {
		d.Arriving(d.peer(1))
		d.wait(10 * time.Millisecond)
	}
	if took := d.now.Sub(began); took < flowPatience || took > flowPatience+2*minPatience {
		t.Errorf("it asked another peer after %v", took)
	}
}

// Where not all are linked, a faulty neighbour announces first, and sends nothing.
func TestTheFirstAnnouncerCannotSuppressAPull(t *testing.T) {
	d := newDesk(t, 7, 4)
	b := d.batch(100)
	if d.reportFrom(b, 6, 2); !slices.Equal(d.askedFor(b), []int{6}) {
		t.Fatal("it did not ask the first announcer, and only that one")
	}
	if d.wait(2 * minPatience); !slices.Equal(d.askedFor(b), []int{2}) {
		t.Error("it did not go on to the second")
	}
}

// A restored home has sent two versions. Either gets in once a quorum holds it.
func TestASecondVersionCostsTheAllowanceAndNotThePlace(t *testing.T) {
	d := newDesk(t, 4, fullMesh)
	first, second := d.batch(allowance), d.batch(100)
	d.push(1, first)
	d.reportFrom(second, 2, 3)
	d.wait(minPatience)
	if d.push(d.askedFor(second)[0], second); !d.proposed(second) {
		t.Error("the version that all hold is not listed")
	}
	if d.hasAllowance(first.Origin()) {
		t.Error("its origin is still listed on sight")
	}
	if d.wait(firstSuspension); !d.hasAllowance(first.Origin()) {
		t.Error("its origin lost the allowance for good")
	}
}

func TestOwnBatchIsListedInTheEndWithoutReports(t *testing.T) {
	d := newDesk(t, 4, fullMesh)
	must(d.Submit([]chain.Tx{chain.NewTx(make([]byte, allowance))}))
	d.run()
	b := d.look().Push[0].Batch
	for i := 1; i < 4; i++ {
		d.tell(i, wire.Message{Holdings: &wire.Holdings{Ack: &wire.Ack{ID: b.ID()}}})
	}
	if d.wait(listOwnAfter / 2); d.proposed(b) {
		t.Fatal("it did not wait for reports")
	}
	if d.wait(listOwnAfter); !d.proposed(b) {
		t.Error("it waits for ever")
	}
}

func TestRepairOffersBatchesAndSendsNone(t *testing.T) {
	d := newDesk(t, 4, fullMesh)
	b := d.batch(allowance)
	d.push(1, b)
	d.wait(time.Second)
	d.look()
	d.tell(2, wire.Message{Summary: &wire.Summary{Height: 1, Batches: make([]uint64, 4)}})
	seen := d.look()
	offers := func(e Envelope) bool {
		return e.Holdings != nil && len(e.Holdings.Held) == 1 && e.Holdings.Held[0].ID == b.ID()
	}
	if len(seen.Push) > 0 || !slices.ContainsFunc(seen.Send, offers) {
		t.Errorf("it pushed %d batches, and sent %+v", len(seen.Push), seen.Send)
	}
}

func TestReportsOfOnePeerAreBounded(t *testing.T) {
	d := newDesk(t, 4, fullMesh)
	for i := range 2 * maxReported {
		d.Receive(d.peer(1), &wire.Message{Holdings: &wire.Holdings{Held: []wire.Held{{Origin: i % 5, Sequence: 1, ID: chain.Hash{byte(i), byte(i >> 8)}}}}})
	}
	if held := len(d.inventory.entries); held != maxReported {
		t.Errorf("%d reports are kept", held)
	}
	if d.LinkDown(d.peer(1)); len(d.inventory.entries) > 0 {
		t.Errorf("%d outlast the link", len(d.inventory.entries))
	}
}
