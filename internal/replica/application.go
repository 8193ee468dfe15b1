package replica

import (
	"cmp"
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// resultsWait is how long a block's results wait for another write to share a sync with.
const resultsWait = 20 * time.Millisecond

// AppKind says how much the application does.
type AppKind uint8

// The kinds of application.
const (
	NoApp   AppKind = iota // the node only orders transactions
	Applier                // it applies blocks, and has a digest
	Builder                // it also builds and judges payloads
)

// App is the application as the node finds it at the start.
type App struct {
	Kind    AppKind
	Applied uint64
	Digest  chain.Hash // after that block
}

// CallKind says what is asked of the application.
type CallKind uint8

// The calls, each with the event that answers it.
const (
	Apply    CallKind = iota // [Replica.MayApply] and then [Replica.Applied], also with [NoApp]
	Build                    // [Replica.Built]
	Validate                 // [Replica.Validated]
	Freeze                   // [Replica.Frozen]
)

// Call is a request to the application.
type Call struct {
	Kind     CallKind
	Height   uint64
	Snapshot *Snapshot    // to make
	Proposal chain.Hash   // to validate
	Block    *chain.Block // to build on or to validate, without its Repeats; the driver's own copy
}

// application is the order of the calls, and the digests that they have given.
type application struct {
	Kind AppKind
	out  *output
	lag  uint64

	applied   uint64
	lost      bool                  // its next block is pruned, so it is asked nothing
	digests   map[uint64]chain.Hash // after each of the latest blocks
	lostUpTo  uint64                // the last height whose header needs a digest that was lost
	recording bool                  // the last digest is not on disk yet
	recordBy  time.Time             // if results go with it
	called    Call
	calledAt  time.Time // zero once it is answered
	questions []Call    // about the current height
}

func (a *application) start(cfg *Config, out *output) error {
	*a = application{Kind: cfg.App.Kind, out: out, lag: uint64(cfg.State.Current().Rules().Limits.DigestLag), applied: cfg.App.Applied}
	if a.Kind == NoApp {
		a.applied = cfg.State.Tip().Height
		return nil
	}
	if oldest := cfg.History.Oldest(); a.applied+1 < oldest {
		if a.lost = cfg.joining; a.lost {
			return nil
		}
		return fmt.Errorf("the application is at block %d, but the blocks before %d are pruned; restore a later state of the application", a.applied, oldest)
	}
	if stored, ok := cfg.History.Digest(a.applied); ok && stored != cfg.App.Digest {
		return fmt.Errorf("the application's digest after block %d is %v, but it was %v", a.applied, cfg.App.Digest, stored)
	}
	a.digests = map[uint64]chain.Hash{}
	for back := uint64(1); back < min(a.applied, a.lag); back++ {
		if stored, ok := cfg.History.Digest(a.applied - back); ok {
			a.digests[a.applied-back] = stored
		} else {
			a.lostUpTo = max(a.lostUpTo, a.applied-back+a.lag)
		}
	}
	// The application may have crashed between applying a block and our storing its digest.
	if a.applied > 0 {
		a.record(cfg.App.Digest, nil)
	}
	return nil
}

// record stores what came of the last block that was applied.
func (a *application) record(digest chain.Hash, results []byte) {
	a.digests[a.applied], a.recording = digest, true
	w := record.Write{Digest: &chain.Checkpoint{Height: a.applied, Hash: digest}}
	if results != nil {
		w.Results, a.recordBy = &record.Results{Height: a.applied, Data: results}, a.out.now.Add(resultsWait)
	}
	a.out.writeLazily(w, func() { a.recording, a.recordBy = false, time.Time{} })
}

// digestFor returns the digest that a proposal for a height must hold, if it is known.
func (a *application) digestFor(height uint64) (chain.Hash, bool) {
	if a.Kind == NoApp || height <= a.lag {
		return chain.Hash{}, true
	}
	digest, known := a.digests[height-a.lag]
	return digest, known
}

func (a *application) ask(question Call) { a.questions = append(a.questions, question) }

// call gives out the next call. A block waits until the digest and results before it
// are on disk, since after a restart the application can tell only its latest.
func (a *application) call(shown, deciding uint64) {
	for len(a.questions) > 0 && a.questions[0].Height != deciding {
		a.questions = a.questions[1:]
	}
	if !a.recordBy.IsZero() && a.out.due(a.recordBy) {
		a.recordBy = time.Time{}
		a.out.flush()
	}
	switch {
	case !a.calledAt.IsZero() || a.lost:
	case a.applied < shown && a.recording:
		a.out.flush()
	case a.applied < shown:
		a.give(Call{Kind: Apply, Height: a.applied + 1})
	case len(a.questions) > 0:
		a.give(a.questions[0])
		a.questions = a.questions[1:]
	}
}

func (a *application) give(call Call) { a.called, a.calledAt, a.out.Call = call, a.out.now, &call }

func (a *application) answered() { a.called, a.calledAt = Call{}, time.Time{} }

// appReady reports whether the application has come far enough to propose or judge at
// a height.
func (r *Replica) appReady(h *height) bool {
	if r.app.lost {
		return false
	}
	_, known := r.app.digestFor(h.number)
	return (known || h.number <= r.app.lostUpTo && r.learnDigest(h)) && (r.app.Kind != Builder || h == r.height && r.app.applied == h.number-1)
}

// learnDigest takes a digest that was lost with the node's data from the members'
// proposals, once so many hold it that one is a correct member's. Where seats are bound a
// FIRST's is not, so it takes so many INITs for one proposal.
func (r *Replica) learnDigest(h *height) bool {
	type claim struct {
		signer int
		about  chain.Hash
	}
	claims, counts, step := map[claim]bool{}, map[chain.Hash]int{}, chain.First
	if r.state.Current().Binds(chain.Init) {
		step = chain.Init
	}
	for _, v := range h.machine.Votes() {
		if v.Step != step {
			continue
		}
		digest := cmp.Or(v.Named(), v).Header.Digest
		c := claim{v.Signer, digest}
		if step == chain.Init {
			c.about = v.Value
		}
		if claims[c] {
			continue
		}
		claims[c] = true
		if counts[c.about]++; counts[c.about] > r.committee().B {
			learnt := chain.Checkpoint{Height: h.number - r.app.lag, Hash: digest}
			r.app.digests[learnt.Height] = digest
			r.out.writeLazily(record.Write{Digest: &learnt}, nil)
			return true
		}
	}
	return false
}

// MayApply holds a certified header against the application, and stops the replica if
// they differ.
func (r *Replica) MayApply(h *chain.Header) bool {
	switch digest, known := r.app.digestFor(h.Height); {
	case !h.Proposed() || !known || digest == h.Digest:
	case r.app.Kind != NoApp:
		r.fail(fmt.Errorf("block %d certifies the state digest %v, but this application's was %v: its state has diverged", h.Height, h.Digest, digest))
	case r.height.voter != nil: // an observer need not run it
		r.fail(fmt.Errorf("block %d certifies a state digest, so the members run an application; this one has none", h.Height))
	}
	return !r.stopped
}

// Applied gives the application's digest after the block that it was asked to apply,
// and its results if they are to be stored.
func (r *Replica) Applied(digest chain.Hash, results []byte) {
	a := &r.app
	a.answered()
	if a.applied++; a.Kind == NoApp {
		return
	}
	a.digests[a.applied] = digest
	delete(a.digests, a.applied-a.lag)
	if a.applied+a.lag > r.stored || results != nil { // an older digest will never be proposed
		a.record(digest, results)
	}
}

// Built gives the payload that the application was asked for. The replica keeps it.
func (r *Replica) Built(call Call, payload []byte) {
	r.app.answered()
	if err := r.limits().CheckBody(chain.Body{Payload: payload}); err != nil {
		r.fail(fmt.Errorf("the application could not build block %d: %w", call.Height, err))
	} else if call.Height == r.height.number {
		r.propose(r.height, r.height.draft, payload)
	}
}

// Validated gives the application's verdict on a payload: nil, or why it is refused.
func (r *Replica) Validated(call Call, fault error) {
	if r.app.answered(); call.Height == r.height.number {
		p := r.height.byHash[call.Proposal]
		p.refused = fault != nil
		p.verdict(fault)
	}
}
