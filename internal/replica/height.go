package replica

import (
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
	empty    chain.Header
	decision *agreement.Decision
	unsent   []*chain.Verified // the node's own votes that are on their way to the disk

	proposals
	hold
	forwarded []forwarded
	joined    bool // the node has begun to vote
	usable    bool // a proposal is, so the height starts
	building  bool // the application has been asked for a payload
	blocked   bool // on the application or the disk
	heard     bool // of a vote for this height or a later one

	waiting bool      // for a block, as the repair was last told
	began   time.Time // the wait
}

func (r *Replica) committee() *sortition.Committee { return &r.state.Current().Set().Committee }

func (r *Replica) epoch() uint64 { return r.state.Current().Set().Epoch }

// enter begins the height after the tip, with the votes stored for it.
func (r *Replica) enter(stored []*chain.Verified) {
	vf := r.state.Current()
	h := &height{
		number: r.state.Tip().Height + 1, voter: vf.Voter(r.cfg.Signer), empty: r.state.Header(chain.Body{}),
		heard: len(stored) > 0, hold: hold{over: !r.cfg.Patient},
	}
	h.machine = agreement.NewHeight(agreement.Config{Verifier: vf, Voter: h.voter, Height: h.number, Empty: h.empty}, stored)
	r.height, r.repair.stepped = h, true
	delete(r.bodies, h.number-1)
	r.keepBody(h.number, h.empty.BodyRoot, chain.Body{})
	for _, v := range r.early.Take(h.number) {
		r.keep(v)
	}
}

// decide runs the height, and those after it, until nothing more fires.
func (r *Replica) decide() {
	for !r.stopped && !r.halted() {
		if r.importBlock() {
			continue
		}
		h := r.height
		h.blocked = false
		r.endGrace()
		if h.decision == nil {
			r.judge()
			r.step()
		}
		if h.decision == nil && r.begin() {
			r.step()
		}
		if h.decision == nil || !r.finish() {
			r.awaitGrace()
			return
		}
	}
}

// step acts on what the height's machine has to say.
func (r *Replica) step() {
	h := r.height
	h.machine.Mute(!r.speaking() || !h.joined && r.out.now.Before(r.nextJoin))
	out := h.machine.Advance(!h.over)
	if len(out.Send) > 0 {
		r.speak(out)
	}
	for _, evidence := range out.Evidence {
		r.out.Convicted = append(r.out.Convicted, Conviction{r.roster.Set.Members[evidence.Signer].Name, evidence})
		r.out.write(record.Write{Evidence: []chain.Evidence{evidence}}, nil)
	}
	if out.Foreign {
		r.fallSilent(h.number)
	}
	r.repair.stepped = r.repair.stepped || out.Stepped
	h.holding, h.decision = out.Holding, out.Decision
}

// speak stores the node's votes with the content that they name, and then sends them.
func (r *Replica) speak(out agreement.Output) {
	h := r.height
	w := record.Write{Height: h.number, Votes: out.Store}
	publications := make([]Publication, len(out.Send))
	for i, v := range out.Send {
		publications[i].Vote = v
		first := h.machine.Proposal(v.Value)
		if first == nil {
			continue
		}
		p := r.proposal(first)
		if r.gather(p) != complete {
			continue // a CONVERGE or DECIDE; the INITs behind it were stored with the content
		}
		if !p.stored {
			w.Bodies, w.Batches, p.stored = append(w.Bodies, *p.body), append(w.Batches, p.batches...), true
		}
		if v.Step == chain.First && r.carries(v, *p.body) {
			publications[i].Body = p.body
		}
	}
	h.unsent = append(h.unsent, out.Send...)
	r.out.write(w, func() {
		h.unsent = h.unsent[len(out.Send):]
		r.out.Publish = append(r.out.Publish, publications...)
	})
}

// carries reports whether a FIRST takes its body along: if that is small, and its ticket
// is likely among the lowest.
func (r *Replica) carries(first *chain.Verified, body chain.Body) bool {
	ticket := first.Ticket()
	return int(binary.BigEndian.Uint16(ticket[:]))*r.committee().Lambda <= carriedBodies<<16 && wire.BodyBytes(body) <= maxCarriedBytes
}

// shareable drops from votes the node's own that nobody may see yet.
func (h *height) shareable(votes []*chain.Verified) []*chain.Verified {
	return slices.DeleteFunc(votes, func(v *chain.Verified) bool { return slices.Contains(h.unsent, v) })
}

// begin starts the height if there is a reason to, and reports whether it did.
func (r *Replica) begin() bool {
	h := r.height
	if h.machine.Started() || h.building || !r.speaking() || !h.usable && !r.hasWork() || !r.join() {
		return false
	}
	switch {
	case !r.appReady():
		h.blocked = true
	case r.app.Kind != Builder || !h.voter.Seated(chain.Slot{Height: h.number, Step: chain.First}):
		r.propose(nil)
		return true
	default:
		h.building = true
		r.app.ask(Call{Kind: Build, Height: h.number})
	}
	return false
}

// join reports whether the node may begin to vote in this height. One whose uplink is busy
// does so only as often as votes may have their share of it. If the others can do without
// it they end the height meanwhile, and otherwise blocks get fewer and larger.
func (r *Replica) join() bool {
	if h := r.height; !h.joined && r.out.due(r.nextJoin) && (r.syncer.target == 0 || !r.uplink.busy()) {
		h.joined, r.nextJoin = true, r.out.now.Add(r.uplink.timeFor(heightBytes, voteShare))
	}
	return r.height.joined
}

func (r *Replica) propose(payload []byte) {
	body := chain.Body{Payload: payload}
	for _, b := range r.pool.Pick(r.lister()) {
		body.Batches = append(body.Batches, b.ID())
	}
	header := r.state.Header(body)
	header.Digest, _ = r.app.digestFor(r.height.number)
	header.Time = r.out.now.UnixMilli()
	r.keepBody(r.height.number, header.BodyRoot, body)
	r.height.machine.Start(header)
}
