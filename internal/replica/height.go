package replica

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/sortition"
)

const (
	// carriedBodies is about how many of the lowest FIRSTs travel with their bodies.
	carriedBodies = 16
	// maxCarriedBytes is the largest body that does. A larger one is fetched.
	maxCarriedBytes = 48 << 10
)

// A height is all that the replica forgets when a block is final.
type height struct {
	number   uint64
	machine  *agreement.Height
	voter    *chain.Voter // nil unless the node is a member
	empty    chain.Header // of the empty block, once the block before is final
	decision *agreement.Decision
	draft    *chain.Block      // of the node's proposal, once the application is asked for its payload
	unsent   []*chain.Verified // the node's own votes that are on their way to the disk

	proposals
	grace
	forwarded []forwarded
	voting    bool // the node has begun to vote
	usable    bool // a proposal is usable, which is a reason to start
	blocked   bool // it waits for the application or the disk
	heard     bool // a vote has come for this height or, if it is the first open one, for a later one

	started time.Time // when the node proposed
	waiting bool      // the node waits for this block, as of the last runRepair
	began   time.Time // when that wait began
}

func (r *Replica) committee() *sortition.Committee { return &r.state.Current().Set().Committee }

func (r *Replica) epoch() uint64 { return r.state.Current().Set().Epoch }

func (r *Replica) rules() chain.Rules { return r.state.Current().Rules() }

func (r *Replica) limits() chain.Limits { return r.rules().Limits }

// enter opens the heights up to last, with the votes stored for them, and tells the first
// of them the block before.
func (r *Replica) enter(last uint64, stored map[uint64][]*chain.Verified) {
	vf, next, known := r.state.Current(), r.state.Tip().Height+1, len(r.heights)
	empty := r.state.Header(chain.Body{})
	for number := next + uint64(known); number <= last; number++ {
		h := &height{number: number, voter: vf.Voter(r.cfg.Signer), heard: len(stored[number]) > 0, grace: grace{impatient: !r.cfg.Patient}}
		cfg := agreement.Config{Verifier: vf, Voter: h.voter, Height: number, Empty: empty, StoresChoices: true, Overlaps: r.rules().Overlap > 1}
		h.machine, r.heights = agreement.NewHeight(cfg, stored[number]), append(r.heights, h)
		r.keepBody(number, empty.BodyRoot, chain.Body{})
	}
	r.height, r.repair.stepped = r.heights[0], true
	r.height.empty = empty
	r.height.machine.Follow(empty)
	delete(r.bodies, next-2)
	for _, h := range r.heights[known:] {
		for _, v := range r.early.Take(h.number) {
			r.keep(agreement.AnySource, v)
		}
	}
}

// decide runs the open heights, and those after them, until nothing more fires.
func (r *Replica) decide() {
	for !r.stopped && !r.halted() {
		if r.importBlock() {
			continue
		}
		for _, h := range r.heights {
			h.blocked = false
			if r.endGrace(h); h.decision == nil && (h.heard || h.machine.Started()) {
				r.judge(h)
			}
		}
		if r.run(r.height); r.derive() {
			r.run(r.height)
		}
		if r.height.decision != nil && r.finish() {
			continue
		}
		for _, h := range r.heights {
			if h != r.height {
				r.run(h)
			}
			r.awaitGrace(h)
		}
		return
	}
}

// run fires a height's rules, and starts it if there is a reason to.
func (r *Replica) run(h *height) {
	if h.decision == nil {
		r.step(h)
	}
	if h.decision == nil && r.begin(h) {
		r.step(h)
	}
}

// step advances a height's machine, and acts on its output.
func (r *Replica) step(h *height) {
	h.machine.Mute(!r.mayVote(h) || !r.inTurn(h) || !h.voting && r.out.now.Before(r.nextVoting))
	out := h.machine.Advance(!h.impatient)
	if len(out.Send)+len(out.Store) > 0 {
		r.storeAndSend(h, out)
	}
	for _, evidence := range out.Evidence {
		r.out.Convicted = append(r.out.Convicted, Conviction{r.roster.Set.Members[evidence.Signer].Name, evidence})
		r.out.write(record.Write{Evidence: []chain.Evidence{evidence}}, nil)
	}
	if out.Foreign {
		r.fallSilent(h.number)
	}
	r.repair.stepped = r.repair.stepped || out.Stepped && h == r.height
	h.holding, h.decision = out.Holding, out.Decision
}

// storeAndSend writes the node's votes and choices with the content that they name, and
// publishes the votes once that is on disk.
func (r *Replica) storeAndSend(h *height, out agreement.Output) {
	w := record.Write{Height: h.number, Votes: out.Store}
	for _, v := range out.Store {
		if p := r.votedFor(h, v); p != nil && !p.stored && r.gather(p) == complete {
			w.Bodies, w.Named, p.stored = append(w.Bodies, *p.body), append(w.Named, r.toStore(p)...), true
		}
	}
	publications := make([]Publication, len(out.Send))
	for i, v := range out.Send {
		if publications[i].Vote = v; v.Step != chain.First {
			continue
		}
		if p := r.proposal(h, v); r.gather(p) == complete && r.carries(v, *p.body) {
			publications[i].Body = p.body
		}
	}
	h.unsent = append(h.unsent, out.Send...)
	r.out.writeLazily(w, func() {
		h.unsent = h.unsent[len(out.Send):]
		r.out.Publish = append(r.out.Publish, publications...)
	})
	if !r.defersSecond(h, out.Send) {
		r.out.flush()
	}
}

// votedFor returns the proposal that the node's own FIRST, SECOND or INIT names, and nil for
// any other vote. A later step needs no content stored: it rests on INITs, whose signers have it.
func (r *Replica) votedFor(h *height, v *chain.Verified) *proposal {
	if step, _ := v.Step.Chosen(); h.voter == nil || v.Signer != h.voter.Index() || step > chain.Init {
		return nil
	}
	return r.proposal(h, cmp.Or(v.Named(), v))
}

// carries reports whether a FIRST takes its body along: if that is small, and its ticket
// is likely among the lowest.
func (r *Replica) carries(first *chain.Verified, body chain.Body) bool {
	ticket := first.Ticket()
	return int(binary.BigEndian.Uint16(ticket[:]))*r.committee().Lambda <= carriedBodies<<16 && wire.BodyBytes(body) <= maxCarriedBytes
}

// shareable drops the node's own votes that are not yet on disk, since nobody may see those.
func (h *height) shareable(votes []*chain.Verified) []*chain.Verified {
	return slices.DeleteFunc(votes, func(v *chain.Verified) bool { return slices.Contains(h.unsent, v) })
}

// begin starts a height if there is a reason to, and reports whether it did.
func (r *Replica) begin(h *height) bool {
	if h.machine.Started() || h.draft != nil || !r.mayVote(h) || !r.worthStarting(h) || !r.beginVoting(h) {
		return false
	}
	switch {
	case !r.appReady(h):
		h.blocked = true
	case r.app.Kind != Builder || !h.voter.Seated(chain.Slot{Height: h.number, Step: chain.First}):
		r.propose(h, r.draft(h), nil)
		return true
	default:
		h.draft = r.draft(h)
		for _, b := range h.draft.Batches {
			h.named.add(b) // the pool may let it go while the application builds
		}
		r.app.ask(Call{Kind: Build, Height: h.number, Block: r.state.Derive(&h.draft.Header, nil, h.draft.Batches)})
	}
	return false
}

// beginVoting reports whether the node may begin to vote in a height. A node with a busy
// uplink spaces its heights out, so that votes take no more than voteShare of it. If the others
// can do without the node they end the height meanwhile; otherwise blocks get fewer and larger.
func (r *Replica) beginVoting(h *height) bool {
	if !h.voting && r.out.due(r.nextVoting) && (r.syncer.target == 0 || !r.uplink.busy()) {
		h.voting, r.nextVoting = true, r.out.now.Add(r.uplink.timeFor(heightBytes, voteShare))
	}
	return h.voting
}

// draft returns the node's proposal for a height, but for the payload and the ticket.
func (r *Replica) draft(h *height) *chain.Block {
	listable := r.lister()
	b := &chain.Block{Header: r.state.Header(chain.Body{}), Batches: r.pool.Pick(r.inFlight(h, listable), listable)}
	b.Height, b.Proposer, b.Time = h.number, h.voter.Index(), r.wallClock().UnixMilli()
	b.Digest, _ = r.app.digestFor(h.number)
	return b
}

func (r *Replica) propose(h *height, draft *chain.Block, payload []byte) {
	draft.Payload = payload
	body := draft.Body()
	draft.BodyRoot = body.Root()
	r.keepBody(h.number, draft.BodyRoot, body)
	h.machine.Start(draft.Header)
	h.started = r.out.now
}
