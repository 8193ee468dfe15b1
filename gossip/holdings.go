package gossip

import (
	"errors"
	"math"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
	"github.com/coincide-bft/coincide/internal/wire"
)

// maxAckMicros is a century, so that no sum of times overflows.
const maxAckMicros = uint64(100 * 365 * 24 * time.Hour / time.Microsecond)

func encodeHoldings(h *wire.Holdings) *pb.Holdings {
	if h == nil {
		return nil
	}
	out := &pb.Holdings{Epoch: h.Epoch, Hello: h.Hello, Busy: h.Busy, Probe: h.Probe}
	for _, held := range h.Held {
		out.Origins, out.Sequences = append(out.Origins, uint32(held.Origin)), append(out.Sequences, held.Sequence)
		out.Ids = append(out.Ids, held.ID[:]...)
	}
	if h.Ack != nil {
		out.Ack, out.AckMicros = h.Ack.ID[:], uint64(h.Ack.At.Microseconds())
		out.AckDelayMicros = uint64(h.Ack.Delay.Microseconds())
	}
	return out
}

func parseHoldings(in *pb.Holdings) (*wire.Holdings, error) {
	if in == nil {
		return nil, nil
	}
	const size = len(chain.Hash{})
	count := len(in.Origins)
	if count > wire.MaxHeld || len(in.Sequences) != count || len(in.Ids) != count*size ||
		len(in.Ack) != 0 && len(in.Ack) != size || max(in.AckMicros, in.AckDelayMicros) > maxAckMicros {
		return nil, errors.New("a report of batches is malformed or too long")
	}
	h := &wire.Holdings{Epoch: in.Epoch, Hello: in.Hello, Busy: in.Busy, Probe: in.Probe, Held: make([]wire.Held, count)}
	for i, origin := range in.Origins {
		h.Held[i] = wire.Held{Origin: int(min(origin, math.MaxInt32)), Sequence: in.Sequences[i], ID: chain.Hash(in.Ids[i*size:])}
	}
	if len(in.Ack) > 0 {
		h.Ack = &wire.Ack{ID: chain.Hash(in.Ack), At: time.Duration(in.AckMicros) * time.Microsecond}
		h.Ack.Delay = time.Duration(in.AckDelayMicros) * time.Microsecond
	}
	return h, nil
}
