package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// maxReported bounds the batches that one peer is on record as holding.
const maxReported = 16384

// The inventory says who holds which uncommitted batch. It rests on the members' reports,
// of which f may be lies.
type inventory struct {
	entries map[wire.Have]*entry // a false origin or number makes an entry of its own
	byID    map[chain.Hash]*entry
}

type entry struct {
	wire.Have
	holders   []*peer   // that have reported it
	held      time.Time // since when this node has it; zero if it does not
	confirmed time.Time // since when enough are known to
}

func (inv *inventory) entry(h wire.Have) *entry {
	e := inv.entries[h]
	if e == nil {
		if inv.entries == nil {
			inv.entries, inv.byID = map[wire.Have]*entry{}, map[chain.Hash]*entry{}
		}
		e = &entry{Have: h}
		inv.entries[h] = e
	}
	return e
}

// report notes that a peer holds a batch. It returns nil if that peer has reported too many.
func (inv *inventory) report(from *peer, h wire.Have) *entry {
	if from.reported >= maxReported {
		return nil
	}
	e := inv.entry(h)
	if !slices.Contains(e.holders, from) {
		e.holders = append(e.holders, from)
		from.reported++
	}
	if likeliest := inv.byID[h.ID]; likeliest == nil || likeliest.held.IsZero() && len(e.holders) > len(likeliest.holders) {
		inv.byID[h.ID] = e
	}
	return e
}

// hold notes that this node has a batch.
func (inv *inventory) hold(b *chain.Batch, now time.Time) *entry {
	e := inv.entry(wire.HaveOf(b))
	e.held, inv.byID[e.ID] = now, e
	return e
}

// lacked reports whether a batch never came into the pool's lanes.
func (inv *inventory) lacked(b *chain.Batch) bool {
	e := inv.entries[wire.HaveOf(b)]
	return e == nil || e.held.IsZero()
}

// holds reports whether a peer has said that it has a batch.
func (inv *inventory) holds(p *peer, b *chain.Batch) bool {
	e := inv.entries[wire.HaveOf(b)]
	return e != nil && slices.Contains(e.holders, p)
}

// forget drops the reports of a peer that may have restarted.
func (inv *inventory) forget(p *peer) {
	if p.reported == 0 {
		return
	}
	p.reported = 0
	for _, e := range inv.entries {
		e.holders = slices.DeleteFunc(e.holders, func(holder *peer) bool { return holder == p })
	}
	inv.prune(func(e *entry) bool { return e.held.IsZero() && len(e.holders) == 0 })
}

func (inv *inventory) prune(gone func(*entry) bool) {
	for h, e := range inv.entries {
		if !gone(e) {
			continue
		}
		for _, p := range e.holders {
			p.reported--
		}
		if delete(inv.entries, h); inv.byID[h.ID] == e {
			delete(inv.byID, h.ID)
		}
	}
}
