package replica

import (
	"time"

	"github.com/coincide-bft/coincide/internal/wire"
)

// A node that sends no batches times its links by probes, while it makes blocks: the first
// few at short intervals, and then at long ones.
const (
	firstProbes           = 4
	shortProbe, longProbe = 250 * time.Millisecond, 5 * time.Second
)

// probeLinks asks for an acknowledgement on each link whose round trip has not been timed lately.
func (r *Replica) probeLinks() {
	if !r.height.waiting || r.rules().Overlap == 1 || !r.cfg.Patient || r.out.now.Before(r.nextProbe) {
		return
	}
	r.nextProbe = r.out.now.Add(shortProbe)
	for _, p := range r.peers.linked {
		if trips := &p.tripMeter; p.reports && len(p.inFlight) == 0 && (trips.count < firstProbes || r.out.now.Sub(trips.at) > longProbe) {
			r.uplink.probe(p)
			r.out.send(p.id, wire.Message{Holdings: &wire.Holdings{Epoch: r.epoch(), Busy: r.uplink.busy(), Probe: true}})
		}
	}
}

// probe has a hello, or a probe, acknowledged as if it were a batch. That gives the link's least delay
// before any batch has queued up on it.
func (u *uplink) probe(p *peer) {
	p.inFlight, u.flowing = append(p.inFlight, sentBatch{at: u.out.now}), true
}
