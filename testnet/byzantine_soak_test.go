//go:build soak

package testnet_test

import (
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/testnet"
)

// byzWatch notes which faulty nodes the correct ones have seen at their tricks.
type byzWatch struct {
	faults map[int]testnet.Fault
	seen   sync.Map // by the node's name
}

func (w *byzWatch) trick(i int) faulty.Trick {
	if w.faults[i] != "" {
		return nil
	}
	return func(m *faulty.Member) gossip.Tap {
		m.Handler = byzWatcher{m.Handler, w, m}
		return gossip.Tap{Hear: func(_ peer.ID, v *chain.Vote) bool {
			w.note(m, v)
			return true
		}}
	}
}

type byzWatcher struct {
	gossip.Handler
	watch *byzWatch
	m     *faulty.Member
}

func (w byzWatcher) Receive(from peer.ID, message *gossip.Message) wire.Served {
	for i := range message.Votes {
		w.watch.note(w.m, &message.Votes[i])
	}
	return w.Handler.Receive(from, message)
}

func (w *byzWatch) note(m *faulty.Member, v *chain.Vote) {
	for i, fault := range w.faults {
		if signer, _ := m.Checker.Set().Find(testnet.Name(i)); signer == v.Signer && byzBetrays(fault, v) {
			w.seen.Store(testnet.Name(i), true)
		}
	}
}

// byzBetrays reports whether a faulty node's vote is of its trick's making.
func byzBetrays(fault testnet.Fault, v *chain.Vote) bool {
	switch fault {
	case testnet.Withhold:
		return v.Header != nil && v.Header.BodyRoot == chain.Body{Payload: []byte("withheld")}.Root()
	case testnet.Spoil:
		return v.Step == chain.Converge && v.Value.IsZero()
	case testnet.Drip, testnet.Split:
		return v.Header != nil && v.Header.Time < 0
	}
	return false
}

// byzSoak restarts some correct nodes of a bound cluster, each during a height, and goes on
// until every faulty node has been seen at its trick.
func byzSoak(t *testing.T, nodes, restarts int, faults map[int]testnet.Fault) {
	began, watch := time.Now(), &byzWatch{faults: faults}
	options := byzBound(t, nodes, faults)
	options.Genesis.Limits.TxBytes = 16 << 10 // the size of split's batches, which all of the nodes hold in one process
	b := byzStartWithin(t, 15*time.Minute, options, watch.trick)
	b.commit(1, b.Node(0))
	for i := range restarts {
		b.restartMidHeight(i)
		t.Logf("%.0f s: %s is back, at block %d", time.Since(began).Seconds(), testnet.Name(i), b.Node(i).Height())
	}
	correct := b.Correct()
	caught := func(name string, fault testnet.Fault) bool {
		_, seen := watch.seen.Load(name)
		switch fault {
		case testnet.Equivocate:
			return b.accused(correct...)[name] > 0
		case testnet.Garbage:
			return byzTotal(correct).Penalties > 0
		}
		return seen || fault == testnet.Silent
	}
	accusable := map[string]bool{}
	for i, fault := range faults {
		for tries := 0; !caught(testnet.Name(i), fault); tries++ {
			if tries == 20 {
				s := b.Node(i).Status()
				t.Fatalf("nobody has seen the fault %s by block %d; its node is %s at block %d, with %d peers and %d votes sent: %s",
					fault, correct[0].Height(), s.State, s.Height, s.Peers, b.Node(i).Stats().VotesSent, s.Reason)
			}
			b.commit(1, correct...)
		}
		accusable[testnet.Name(i)] = true
	}
	blocks := b.agreed(correct...)
	for name := range b.accused(correct...) {
		if !accusable[name] {
			t.Errorf("the evidence names %s, which is correct", name)
		}
	}
	s := b.Node(len(correct) - 1).Stats()
	t.Logf("%.0f s: %+v; %d correct nodes hold %d blocks (%d fast, %d slow, %d empty), after %d bans",
		time.Since(began).Seconds(), b.Genesis().Committee, len(correct), len(blocks), s.Fast, s.Slow, s.Empty, byzTotal(correct).Penalties)
}

func TestEachFaultWithBoundSeats(t *testing.T) {
	for _, fault := range testnet.Faults() {
		t.Run(string(fault), func(t *testing.T) { byzSoak(t, 26, 1, map[int]testnet.Fault{25: fault}) })
	}
}

func TestBoundSwarmOf128(t *testing.T) {
	byzSoak(t, 128, 2, map[int]testnet.Fault{
		122: testnet.Equivocate, 123: testnet.Withhold, 124: testnet.Spoil, 125: testnet.Garbage, 126: testnet.Drip, 127: testnet.Split,
	})
}
