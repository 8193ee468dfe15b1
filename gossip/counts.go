package gossip

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/coincide-bft/coincide/internal/wire"
)

// The numbers in wire.proto of the fields that repeat, or hold one that does.
const (
	summaryField  = 2
	votesField    = 5
	bodiesField   = 6
	havesField    = 7
	holdingsField = 2 // of a summary
)

// checkCounts refuses a control frame with too many items before protobuf decodes it:
// an item of two bytes can take a hundred in memory.
func checkCounts(frame []byte) error {
	var votes, bodies, haves, holdings int
	eachBytesField(frame, func(field protowire.Number, value []byte) {
		switch field {
		case votesField:
			votes++
		case bodiesField:
			bodies++
		case havesField:
			haves++
		case summaryField:
			eachBytesField(value, func(field protowire.Number, _ []byte) {
				if field == holdingsField {
					holdings++
				}
			})
		}
	})
	if votes > wire.MaxVotes || bodies > maxBodiesInFrame || haves > wire.MaxHaves || holdings > maxHoldings {
		return fmt.Errorf("a message with %d votes, %d bodies, %d announcements and a summary of %d values is past a limit",
			votes, bodies, haves, holdings)
	}
	return nil
}

// eachBytesField visits the length-delimited fields. It stops where the decoder will.
func eachBytesField(data []byte, visit func(protowire.Number, []byte)) {
	for len(data) > 0 {
		field, kind, tagSize := protowire.ConsumeTag(data)
		if tagSize < 0 {
			return
		}
		data = data[tagSize:]
		size := protowire.ConsumeFieldValue(field, kind, data)
		if size < 0 {
			return
		}
		if kind == protowire.BytesType {
			value, _ := protowire.ConsumeBytes(data)
			visit(field, value)
		}
		data = data[size:]
	}
}

// cost is what handling a message takes, apart from signatures and from the answer.
func (m *control) cost() float64 {
	items := len(m.Want.Bodies) + len(m.Want.Batches) + len(m.Votes) + len(m.Haves)
	units := float64(len(m.Bodies))
	if s := m.Summary; s != nil {
		items, units = items+len(s.Votes)+len(s.Batches)/8, units+requestCosts
		for _, h := range s.Votes {
			items += len(h.Signers) / 8
		}
	}
	if h := m.Holdings; h != nil {
		if items += len(h.Held); h.Hello {
			units += requestCosts
		}
	}
	if m.Recall {
		units += requestCosts
	}
	return units + float64(items)*itemCosts
}
