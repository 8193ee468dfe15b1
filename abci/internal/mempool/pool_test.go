package mempool

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

func TestEveryAcceptedTransactionIsExecutedOnceAndInOrder(t *testing.T) {
	for seed := range uint64(200) {
		random, w := rand.New(rand.NewPCG(seed, 0)), newWorld(t, Config{Size: 1000})
		next, accepted := sequences{}, 0
		for range 60 {
			i := random.IntN(len(w.members))
			switch m, step := w.members[i], random.IntN(20); {
			case step < 14:
				sender := fmt.Sprint("sender", i, "-", random.IntN(2))
				// After a restart, a sender's next is refused until a block has brought those before it.
				if ok, _ := w.broadcast(m, fmt.Sprint(sender, " ", next[sender])); ok {
					next[sender], accepted = next[sender]+1, accepted+1
				}
			case step < 19:
				w.block(m, 1+random.IntN(6), random.Int64N(4))
			default:
				w.restart(m)
			}
		}
		for range 2 * accepted {
			if len(w.executed) < accepted {
				w.block(w.members[random.IntN(len(w.members))], 1+random.IntN(6), 3)
			}
		}
		w.block(w.members[0], 1000, 1000)
		if len(w.executed) != accepted || accepted == 0 {
			t.Fatalf("seed %d: of %v, it has executed %v", seed, next, w.state)
		}
		for i, m := range w.members {
			if txs, bytes := m.Size(); txs != 0 || bytes != 0 || len(m.stored) != 0 {
				t.Fatalf("seed %d: member %d is left with %d transactions of %d bytes, and %d records", seed, i, txs, bytes, len(m.stored))
			}
		}
	}
}

func TestRecheck(t *testing.T) {
	for noRecheck, want := range map[bool]string{false: "RECHECK a 1,RECHECK a 2", true: "RECHECK a 1"} {
		w := newWorld(t, Config{Size: 10, NoRecheck: noRecheck})
		m := w.members[0]
		w.accept(m, "a 0", "a 1", "a 2")
		m.calls = nil
		if w.block(m, 2, 1); strings.Join(m.calls, ",") != want {
			t.Errorf("with NoRecheck %v, the calls are %q", noRecheck, m.calls)
		}
	}
}

func TestATransactionThatFailsTheRecheckIsDropped(t *testing.T) {
	w := newWorld(t, Config{Size: 10})
	w.accept(w.members[0], "a 0 first")
	w.accept(w.members[1], "a 0 second")
	for range 3 {
		w.block(w.members[2], 10, 10)
	}
	if txs, _ := w.members[1].Size(); txs != 0 || len(w.members[1].stored) != 0 || len(w.executed) != 1 {
		t.Errorf("%d wait, after %q", txs, w.executed)
	}
}

func TestWhatIsRefusedAndWhy(t *testing.T) {
	w := newWorld(t, Config{Size: 2})
	m := w.members[0]
	want := func(tx string, refusal error) {
		t.Helper()
		if ok, err := w.broadcast(m, tx); ok || !errors.Is(err, refusal) {
			t.Errorf("%.10q gives %v, %v; want %v", tx, ok, err, refusal)
		}
	}
	want("a 1", nil) // by CheckTx
	want("b 0 "+strings.Repeat("x", txLimit), ErrTooLarge)
	want(strings.Repeat("x", maxBytes+1), ErrFull)
	m.SetLimit(5, txLimit)
	want("c 0 ..", ErrTooLarge)
	m.refusal = errors.New("the node is behind")
	want("d 0", m.refusal)
	m.refusal = nil
	w.accept(m, "a 0", "a 1")
	want("a 0", ErrKnown)
	want("a 2", ErrFull)
	w.block(m, 10, 10)
	want("a 0", ErrKnown)
	m = w.members[1]
	want("a 0", ErrKnown)
	w.accept(m, "a 2")
}

func TestTheCacheKeepsTheLatest(t *testing.T) {
	p := New(Config{}, nil)
	id := func(i int) chain.Hash { return chain.Hash{byte(i), byte(i >> 8), byte(i >> 16)} }
	for i := range 2*CacheSize + 1 {
		p.remember(id(i))
	}
	if p.succeeded(id(0)) || !p.succeeded(id(CacheSize)) || !p.succeeded(id(2*CacheSize)) {
		t.Error("it should hold the last CacheSize, and at most twice as many")
	}
}

func TestALeftoverThatTheNodeRefusesIsOfferedLater(t *testing.T) {
	w := newWorld(t, Config{Size: 10})
	m := w.members[0]
	w.accept(m, "a 0")
	m.refusal = errors.New("the node is behind")
	w.block(m, 10, 0)
	m.refusal = nil
	w.block(m, 10, 10)
	if w.block(m, 10, 10); len(w.executed) != 1 {
		t.Error("it is lost")
	}
}

func TestATransactionThatIsAlwaysLeftOutIsDroppedAtLast(t *testing.T) {
	w := newWorld(t, Config{Size: 10})
	m := w.members[0]
	w.accept(m, "a 0")
	for block := 1; block <= maxRefusals; block++ {
		if w.block(m, 10, 0); (len(m.outbox) == 0) != (block == maxRefusals) || len(m.stored) != len(m.outbox) {
			t.Fatalf("after %d blocks, %d are offered and %d stored", block, len(m.outbox), len(m.stored))
		}
	}
}

func TestAWipedNodeOffersNothingOfItsFormerSelf(t *testing.T) {
	w := newWorld(t, Config{Size: 10, Since: 1001})
	m := w.members[0]
	m.outbox = [][]byte{wrap([]byte("a 0"), 0, 0)}
	if w.block(m, 10, 0); len(m.outbox) != 0 {
		t.Error("it is offered again")
	}
}

func TestClaimingAHighAttemptStarvesNobody(t *testing.T) {
	w := newWorld(t, Config{Size: 10})
	w.accept(w.members[1], "honest 0")
	for range w.members {
		w.members[0].outbox = [][]byte{wrap(fmt.Append(nil, "greedy ", w.state["greedy"]), math.MaxUint32, w.height)}
		w.block(w.members[2], 10, 1)
	}
	if !slices.Contains(w.executed, "honest 0") {
		t.Errorf("it has executed %q", w.executed)
	}
}
