package gossip

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// What a peer may make this node do, in units of about one small message. A peer
// that overspends is read more slowly, so it wastes only its own time.
const (
	meterRate    = 1000    // units a second, whatever happens
	meterBurst   = 8192    // units that can be saved up
	bytesPerUnit = 8 << 10 // read in vain, or served
	voteEarns    = 3       // for every peer: in a mesh each may relay it, and a batch or two
	blockEarns   = 64      // likewise, for the stale votes that a node behind has to read
	summaryCosts = 10

	syncBlockCosts = 0.1
	syncDiscount   = 16 // block sync is bulk by nature: 128 MiB a second
)

// A meter holds one peer's allowance. It grows with time and with the real work of
// the chain, so a fast chain is not slowed and a flood on a slow one is.
type meter struct {
	mu     sync.Mutex
	units  float64
	at     time.Time
	earned uint64
}

// meterOf returns a peer's meter, which outlives its connections.
func (s *Service) meterOf(id peer.ID) *meter {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.meters[id]
	if m == nil {
		m = &meter{units: meterBurst, at: time.Now(), earned: s.counters.earned.Load()}
		s.meters[id] = m
	}
	return m
}

// spend takes units, and returns how long the peer must now wait.
func (m *meter) spend(units float64, now time.Time, earned uint64) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	earned = max(earned, m.earned)
	m.units = min(meterBurst, m.units+now.Sub(m.at).Seconds()*meterRate+float64(earned-m.earned)) - units
	m.at, m.earned = now, earned
	return time.Duration(max(0, -m.units) / meterRate * float64(time.Second))
}

func (s *Service) spend(m *meter, units float64) time.Duration {
	return m.spend(units, time.Now(), s.counters.earned.Load())
}

// charge spends, and waits off any debt. Short debts add up first, to save timers.
func (s *Service) charge(ctx context.Context, m *meter, units float64) {
	if wait := s.spend(m, units); wait > 20*time.Millisecond {
		sleep(ctx, wait)
	}
}

func byteUnits(bytes int) float64 { return float64(bytes) / bytesPerUnit }

// sleep reports whether it slept the whole time.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
