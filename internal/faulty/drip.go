package faulty

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/sleep"
)

const (
	dripBatches = 128
	dripAfter   = 150 * time.Millisecond // time for a peer to ask for the batches, and get no answer
	slowestDrip = time.Second
)

// Drip makes a height need repair, and then tries to look like progress. It proposes a
// version of its next batch for each member, and many useless batches. It gives each
// member its own version, so that no correct proposal is usable elsewhere, and then
// trickles the rest. It casts no other vote, and serves nothing.
func Drip(m *Member) gossip.Tap {
	d := &dripper{Member: m, follower: m.follow()}
	m.eachLink(d.serve)
	return gossip.Tap{
		Publish: func(gossip.Ballot) []gossip.Ballot { return nil },
		Send: func(_ peer.ID, message gossip.Message) gossip.Message {
			if len(message.Votes) == 1 && message.Votes[0].Header != nil && message.Votes[0].Header.Time == forgedTime {
				return message
			}
			return gossip.Message{Tip: message.Tip}
		},
		Push: m.onlyForged,
	}
}

type dripper struct {
	*Member
	follower *follower

	mu   sync.Mutex
	plan *dripPlan
}

// A dripPlan is for one height.
type dripPlan struct {
	height   uint64
	proposal gossip.Message
	versions []*chain.Batch
	useless  []*chain.Batch
}

func (d *dripper) current() *dripPlan {
	d.mu.Lock()
	defer d.mu.Unlock()
	state := d.follower.state()
	if d.plan != nil && d.plan.height > state.Tip().Height {
		return d.plan
	}
	p, next := &dripPlan{height: state.Tip().Height + 1}, state.Sequence(d.Signer.SigningPublic())+1
	for i := range d.Checker.Set().Members {
		p.versions = append(p.versions, d.forgeBatch(next, fmt.Append(nil, p.height, i)))
	}
	for i := range uint64(dripBatches) {
		p.useless = append(p.useless, d.forgeBatch(next+1000+i, fmt.Append(nil, p.height)))
	}
	var body chain.Body
	for _, b := range slices.Concat(p.versions, p.useless) {
		body.Batches = append(body.Batches, b.ID())
	}
	header := state.Header(body)
	header.Time = forgedTime
	if first := d.Voter.Propose(header); first != nil {
		p.proposal = gossip.Message{Votes: []chain.Vote{first.Vote()}, Bodies: []chain.Body{body}}
	}
	d.plan = p
	return p
}

func (d *dripper) serve(ctx context.Context, to peer.ID, member int) {
	for ctx.Err() == nil {
		p := d.current()
		// lasts waits, and reports whether the height is still open.
		lasts := func(pause time.Duration) bool {
			for end := time.Now().Add(pause); time.Now().Before(end); {
				if !sleep.For(ctx, restTime) || d.current() != p {
					return false
				}
			}
			return true
		}
		if d.Send(to, p.proposal); !lasts(dripAfter) {
			continue
		}
		d.Push(to, p.versions[member])
		for i, pause := 0, 2*restTime; lasts(pause); i, pause = i+1, min(pause+pause/4, slowestDrip) {
			d.Push(to, p.useless[i%len(p.useless)])
		}
	}
}
