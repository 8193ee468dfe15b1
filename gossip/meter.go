package gossip

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/sleep"
)

// A budget is one kind of work that a peer may cause, counted in units of about one
// small message. The kinds are kept apart so that debts for bulk never delay a vote.
type budget uint8

const (
	gossipBudget budget = iota // what gossipsub reads
	directBudget               // the control and batch streams, and what they ask for
	syncBudget                 // blocks and snapshots served
	streamBudget               // streams opened
	budgets
)

// Each budget of each peer refills at meterRate. A peer that overspends is read more
// slowly, so it wastes only its own time.
const (
	meterRate   = 250             // units a second, whatever happens
	meterBurst  = gossipQueue / 2 // so that one peer cannot fill the queue for validation
	directBurst = 2048

	bytesPerUnit  = 8 << 10 // served, or read and then not needed
	txsPerUnit    = 64      // hashed for a batch that was not needed
	syncDiscount  = 16      // block sync is bulk by nature: 32 MB a second
	chunkDiscount = 64      // a snapshot's chunks need no decoding: 127 MB a second

	requestCosts = 10       // a summary or a recall
	streamCosts  = 4        // beside its one unit of streamBudget
	itemCosts    = 1.0 / 16 // a hash, a holding or a control entry inside a message
	servedCosts  = 1.0 / 4  // a vote, a batch or a block sent on request
)

// What the chain's real work earns for every peer. That is a little more than a correct
// one needs, so a fast chain is not slowed and a flood stays in proportion to it.
const (
	blockEarns   = 6 // a peer's votes in a height, even if this node is muted or behind
	ownVoteEarns = 1 // in a full mesh, a peer has about as much to say as this node
	reportEarns  = 2 // a peer sends a new batch, or reports it
	relayEarns   = 3 // otherwise each neighbour may relay, announce or ask for each thing
)

// earnings are the running totals that every peer's meters draw on, in 1/earningScale.
type earnings [budgets]atomic.Uint64

const earningScale = 1024

func (e *earnings) add(b budget, units float64) { e[b].Add(uint64(units * earningScale)) }

// EarnForBatch lets each peer fetch a new batch once, or send it again, and sync it.
func (s *Service) EarnForBatch(b *chain.Batch) {
	s.earned.add(directBudget, batchUnits(b)+reportEarns)
	s.earned.add(syncBudget, byteUnits(b.Size())/syncDiscount)
	if !s.Network.FullMesh() {
		s.earned.add(directBudget, relayEarns)
	}
}

// EarnForBlock lets each peer do its part in the next height.
func (s *Service) EarnForBlock(members int) {
	votes := float64(blockEarns)
	if !s.Network.FullMesh() {
		votes *= float64(members) // a neighbour relays everyone's
	}
	s.earned.add(gossipBudget, votes)
	s.earned.add(directBudget, blockEarns)
	s.earned.add(syncBudget, streamCosts+2*servedCosts) // a follower asks for each block
	s.earned.add(streamBudget, 2)
}

// A meter holds what is left of one budget of one peer.
type meter struct {
	burst  float64
	source *atomic.Uint64

	mu     sync.Mutex
	units  float64
	at     time.Time
	earned uint64
}

func newMeter(burst float64, source *atomic.Uint64, now time.Time) *meter {
	return &meter{burst: burst, source: source, units: burst, at: now, earned: source.Load()}
}

// spend takes units, and returns how long time alone would take to pay off the debt.
func (m *meter) spend(units float64, now time.Time) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	earned := m.source.Load()
	income := float64(earned-m.earned) / earningScale
	if now.After(m.at) {
		income, m.at = income+now.Sub(m.at).Seconds()*meterRate, now
	}
	m.units, m.earned = min(m.burst, m.units+income)-units, earned
	return time.Duration(max(0, -m.units) / meterRate * float64(time.Second))
}

// charge spends, and waits off any debt. Short debts add up first, to save timers, and
// long ones are looked at again, since earnings may pay them.
func (m *meter) charge(ctx context.Context, units float64) {
	const shortest, longest = 20 * time.Millisecond, 50 * time.Millisecond
	wait := m.spend(units, time.Now())
	for wait > shortest && sleep.For(ctx, min(wait, longest)) {
		wait = m.spend(0, time.Now())
	}
}

// An account is what is remembered of a peer across its connections, so that it gains
// nothing by connecting anew. Only peers that were admitted have one.
type account struct {
	meters [budgets]*meter
}

func (s *Service) accountOf(id peer.ID) *account {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.accounts[id]
	if a == nil {
		a = &account{}
		for b, burst := range [budgets]float64{meterBurst, directBurst, meterBurst, meterBurst} {
			a.meters[b] = newMeter(burst, &s.earned[b], time.Now())
		}
		s.accounts[id] = a
	}
	return a
}

func byteUnits(bytes int) float64 { return float64(bytes) / bytesPerUnit }

func batchUnits(b *chain.Batch) float64 {
	return byteUnits(b.Size()) + float64(len(b.Txs()))/txsPerUnit
}
