package sim

import (
	"encoding/binary"

	"github.com/coincide-bft/coincide/chain"
)

// strand corrupts the proposers with the lowest tickets as they speak, and lets their FIRSTs
// through without the bodies. Fewer than W FIRSTs then lie at or above the lowest usable one,
// so nobody can send SECOND. No kind of seat helps: it takes H−W+1 members.
type strand struct{ late }

func (strand) serves(_, _ *node) bool { return false }

func (strand) overhear(from *node, v *chain.Verified) {
	if v.Step != chain.First || v.Height != 1 {
		return
	}
	// Tickets are uniform, so about nine tenths of f lie under this one.
	c, ticket := from.tip.committee(), v.Ticket()
	if c.Sampled() && int(binary.BigEndian.Uint16(ticket[:]))*c.Lambda*10 < 9*c.F<<16 {
		from.w.seize(from)
	}
}
