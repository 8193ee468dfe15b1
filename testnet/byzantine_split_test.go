package testnet_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/testnet"
)

// byzSplits returns the ways in which the last f of 3f+1 members can split their batches.
func byzSplits(f int) map[string]faulty.Trick {
	return map[string]faulty.Trick{"versions": faulty.Split, "starve": byzStarve(f + 1)}
}

// byzStarve is faulty.Split with one version, which it gives only to the first so many members.
// It claims to hold whatever anyone reports, and serves none of it.
func byzStarve(served int) faulty.Trick {
	return func(m *faulty.Member) gossip.Tap {
		tap := faulty.Splitting(m, func(member int) (int, bool) { return 0, member < served })
		m.Handler = byzBoaster{m.Handler, m}
		send := tap.Send
		tap.Send = func(to peer.ID, message gossip.Message) gossip.Message {
			sent := send(to, message)
			sent.Holdings = message.Holdings
			return sent
		}
		return tap
	}
}

type byzBoaster struct {
	gossip.Handler
	m *faulty.Member
}

func (b byzBoaster) Receive(from peer.ID, message *gossip.Message) wire.Served {
	// Only a correct member's report has an Ack, so two boasters do not echo each other.
	if h := message.Holdings; h != nil && h.Ack != nil && len(h.Held) > 0 {
		for _, id := range b.m.Peers() {
			b.m.Send(id, gossip.Message{Holdings: &wire.Holdings{Epoch: h.Epoch, Held: h.Held}})
		}
	}
	return b.Handler.Receive(from, message)
}

func byzStartSplit(t testing.TB, f int, limits chain.Limits, trick faulty.Trick) *byzNet {
	options := testnet.Options{Nodes: 3*f + 1, Genesis: chain.GenesisOptions{Limits: limits}}
	return byzStart(t, options, func(i int) faulty.Trick {
		if i <= 2*f {
			return nil
		}
		return trick
	})
}

// byzProposed counts the blocks of the first so many members.
func byzProposed(blocks []*chain.Block, correct int) (count int) {
	for _, b := range blocks {
		if b.Proposed() && b.Proposer < correct {
			count++
		}
	}
	return count
}

func TestCorrectMembersProposeMostBlocksWhileOthersSplitTheirBatches(t *testing.T) {
	for name, trick := range byzSplits(2) {
		t.Run(name, func(t *testing.T) {
			b := byzStartSplit(t, 2, chain.Limits{TxBytes: 8 << 10}, trick)
			correct := b.Nodes()[:5]
			b.commit(20, correct...)
			// A short run may be unlucky; a share that is really too low stays so.
			for blocks := b.agreed(correct...); 100*byzProposed(blocks, 5) < 55*len(blocks); blocks = b.agreed(correct...) {
				if len(blocks) > 400 {
					t.Fatalf("correct members proposed only %d of %d blocks", byzProposed(blocks, 5), len(blocks))
				}
				b.commit(20, correct...)
			}
			b.blameless(correct...)
		})
	}
}

// BenchmarkSplit commits one transaction after another for 10 s with f of 3f+1 members
// silent, and then with them splitting 8 MiB of batches each. The ratios are of the time
// that a transaction takes.
func BenchmarkSplit(b *testing.B) {
	for f := 1; f <= 3; f++ {
		for _, name := range []string{"versions", "starve"} {
			b.Run(fmt.Sprintf("%d of %d/%s", f, 3*f+1, name), func(b *testing.B) {
				for b.Loop() {
					silent, split := byzTimeCommits(b, f, faulty.Silent), byzTimeCommits(b, f, byzSplits(f)[name])
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(split.proposed, "%correct")
					b.ReportMetric(silent.mean.Seconds()*1000, "ms-silent")
					b.ReportMetric(float64(split.mean)/float64(silent.mean), "mean-ratio")
					b.ReportMetric(float64(split.median)/float64(silent.median), "p50-ratio")
				}
			})
		}
	}
}

type byzTimes struct {
	mean, median time.Duration
	proposed     float64 // the correct members' share of the blocks, in percent
}

func byzTimeCommits(b *testing.B, f int, trick faulty.Trick) byzTimes {
	net := byzStartSplit(b, f, chain.Limits{}, trick)
	defer net.Close()
	correct := net.Nodes()[:2*f+1]
	net.commit(1, correct...)
	var times []time.Duration
	start, first := time.Now(), correct[0].Height()
	for time.Since(start) < 10*time.Second {
		began := time.Now()
		net.commit(1, correct[len(times)%len(correct)])
		times = append(times, time.Since(began))
	}
	took, last, proposed := time.Since(start), correct[0].Height(), 0
	for height := first + 1; height <= last; height++ {
		block, err := correct[0].Block(height)
		if err != nil {
			b.Fatal(err)
		}
		proposed += byzProposed([]*chain.Block{block}, len(correct))
	}
	slices.Sort(times)
	return byzTimes{took / time.Duration(len(times)), times[len(times)/2], 100 * float64(proposed) / float64(last-first)}
}
