package testnet_test

import (
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/testnet"
)

func byzKinds(t testing.TB, fault testnet.Fault) *byzNet {
	return byzStart(t, testnet.Options{Nodes: 7, Faults: map[int]testnet.Fault{2: fault, 5: fault}}, nil)
}

// Every correct member has a transaction waiting. With a single one, the share would turn on a race:
// a member that hears a faulty one's empty proposal before it gets the batch proposes nothing too.
func TestMostHeightsCarryTransactionsWithTwoOfSevenByzantine(t *testing.T) {
	for _, fault := range testnet.Faults() {
		t.Run(string(fault), func(t *testing.T) {
			b := byzKinds(t, fault)
			correct := b.Correct()
			if len(correct) != 5 {
				t.Fatalf("%d nodes are correct", len(correct))
			}
			b.commitAtEach(10, correct...)
			// A short run may be unlucky; a share that is really too low stays so.
			blocks := b.agreed(correct...)
			for ; 10*byzCarrying(blocks) < 6*len(blocks); blocks = b.agreed(correct...) {
				if len(blocks) > 200 {
					t.Fatalf("only %d of %d heights carry transactions", byzCarrying(blocks), len(blocks))
				}
				b.commitAtEach(10, correct...)
			}
			var want []string
			if fault == testnet.Equivocate {
				want = []string{"node2", "node5"}
				for len(b.accused(correct...)) < len(want) {
					b.commit(1, correct...)
				}
			}
			if got := slices.Sorted(maps.Keys(b.accused(correct...))); !slices.Equal(got, want) {
				t.Errorf("the evidence names %v, not %v", got, want)
			}
			if bans := byzTotal(correct).Penalties; (bans > 0) != (fault == testnet.Garbage) {
				t.Errorf("%d bans", bans)
			}
		})
	}
}

func TestFaultsMustBeKnownAndOfANode(t *testing.T) {
	for want, faults := range map[string]map[int]testnet.Fault{
		`"rude" is not a fault`: {0: "rude"},
		"the nodes are 0 to 3":  {4: testnet.Silent},
	} {
		if _, err := testnet.Start(t.Context(), testnet.Options{Faults: faults}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// BenchmarkByzantine commits one transaction at a time with 2 of 7 members faulty.
func BenchmarkByzantine(b *testing.B) {
	for _, fault := range testnet.Faults() {
		b.Run(string(fault), func(b *testing.B) {
			net := byzKinds(b, fault)
			correct := net.Correct()
			net.commit(5, correct...)
			before, start := len(net.agreed(correct...)), time.Now()
			for i := 0; b.Loop(); i++ {
				net.commit(1, correct[i%len(correct)])
			}
			took, blocks, total := time.Since(start), net.agreed(correct...)[before:], byzTotal(correct)
			b.ReportMetric(100*float64(byzCarrying(blocks))/float64(len(blocks)), "%carrying")
			b.ReportMetric(100*float64(total.Fast)/float64(total.Fast+total.Slow+total.Empty), "%fast")
			b.ReportMetric(float64(len(blocks))/took.Seconds(), "heights/s")
		})
	}
}

// byzWhisper tells its votes to node 0 alone while on is set, and is silent otherwise.
func byzWhisper(on *atomic.Bool) faulty.Trick {
	return func(m *faulty.Member) gossip.Tap {
		confidant := byzPeer(m, 0)
		return gossip.Tap{
			Publish: func(b gossip.Ballot) []gossip.Ballot {
				message := gossip.Message{Votes: []chain.Vote{b.Vote}}
				if b.Body != nil {
					message.Bodies = []chain.Body{*b.Body}
				}
				m.Send(confidant, message)
				return nil
			},
			Send: func(to peer.ID, message gossip.Message) gossip.Message {
				if to != confidant || !on.Load() {
					message.Votes, message.Bodies = nil, nil
				}
				return message
			},
		}
	}
}

func TestMemberThatTellsOneNodeOnly(t *testing.T) {
	var on atomic.Bool
	on.Store(true)
	b, correct := byzWithTrick(t, testnet.Options{}, byzWhisper(&on))
	b.linked()
	b.pastLowest(2, correct)
	b.blameless(correct...)
}

// BenchmarkWhisper takes turns between commits with the fourth member silent, and with
// it telling its votes to one node, from which nothing relays them.
func BenchmarkWhisper(b *testing.B) {
	var on atomic.Bool
	net, correct := byzWithTrick(b, testnet.Options{}, byzWhisper(&on))
	net.linked()
	var took [2]time.Duration
	var repairs [2]uint64
	const commits = 30
	for b.Loop() {
		for turn := range 2 {
			on.Store(turn == 1)
			start, before := time.Now(), byzTotal(correct).Repairs
			net.commit(commits, correct...)
			took[turn], repairs[turn] = took[turn]+time.Since(start), repairs[turn]+byzTotal(correct).Repairs-before
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N*commits)/took[0].Seconds(), "usual/s")
	b.ReportMetric(took[0].Seconds()/took[1].Seconds(), "ratio")
	b.ReportMetric(float64(repairs[1])/float64(b.N*commits), "repairs/commit")
}

// On an idle chain the dripper starts each height itself, with a version of its batch for
// each node, and goes on for as long as the height does.
func TestDrippingMemberHoldsUpNoHeight(t *testing.T) {
	b := byzStart(t, testnet.Options{Faults: map[int]testnet.Fault{3: testnet.Drip}}, nil)
	correct := b.Correct()
	b.until("three of the dripper's versions are committed", func() bool {
		versions := 0
		for _, block := range b.agreed(correct...) {
			versions += block.TxCount()
		}
		return versions >= 3
	})
	b.commit(3, correct...)
	b.blameless(correct...)
}
