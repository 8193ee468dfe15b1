package node

import (
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/store"
)

// appView is what the engine knows of the application.
type appView struct {
	applied   uint64
	digests   map[uint64]chain.Hash // after each of the latest blocks; nil without an application
	questions []question
}

// A question is put to the application, without the engine's lock. What it returns is
// then run with the lock, if the height has not ended.
type question struct {
	height uint64
	put    func(height uint64) (answer func())
}

func (a *appView) at(height uint64) bool { return a.applied == height }

// digestFor returns the digest that a proposal for a height must hold, if it is known yet.
func (e *engine) digestFor(height uint64) (chain.Hash, bool) {
	lag := uint64(e.limits.DigestLag)
	if e.cfg.App == nil || height <= lag {
		return chain.Hash{}, true
	}
	digest, known := e.app.digests[height-lag]
	return digest, known
}

// ask queues a question about the current height, whose parent has been applied.
func (e *engine) ask(put func(height uint64) func()) {
	e.app.questions = append(e.app.questions, question{e.height.number, put})
	signal(e.applyWake)
}

// applyLoop is the one goroutine that calls the application.
func (n *Node) applyLoop() {
	digestStored := n.journal.flushed()
	for n.Err() == nil {
		changed := n.feed.changed()
		if _, shown, applied := n.feed.heights(); applied < shown {
			b, err := n.blockWhenMended(n.ctx, applied+1)
			if err == nil {
				digestStored, err = n.apply(b, digestStored)
			}
			if err != nil {
				n.fail(err)
			}
			continue
		}
		select {
		case <-n.ctx.Done():
		case <-changed:
		case <-n.applyWake:
			n.answerQuestions()
		}
	}
}

// apply gives the application a block, once the digest before it is on disk: after a
// restart the application can tell only its latest. It returns when this one's will be.
func (n *Node) apply(b *chain.Block, previous <-chan struct{}) (<-chan struct{}, error) {
	e := n.engine
	if err := e.checkDigest(b); err != nil {
		return nil, err
	}
	if n.cfg.App != nil {
		if err := n.await(n.ctx, n.journal.hurry(previous)); err != nil {
			return nil, err
		}
		digest, err := n.cfg.App.Apply(n.ctx, b)
		if err != nil {
			return nil, fmt.Errorf("the application failed on block %d: %w", b.Height, err)
		}
		lag := uint64(e.limits.DigestLag)
		if b.Height+lag > n.store.Height() { // an older one will never be proposed
			previous = n.journal.addLazily(store.Write{Digest: &chain.Checkpoint{Height: b.Height, Hash: digest}})
		}
		e.locked(func() {
			e.app.applied, e.app.digests[b.Height] = b.Height, digest
			delete(e.app.digests, b.Height-lag)
			e.unblock()
		})
	}
	n.store.Applied(b.Height)
	n.feed.markApplied(b)
	return previous, nil
}

// checkDigest holds a certified header against the application. It takes the lock.
func (e *engine) checkDigest(b *chain.Block) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	digest, known := e.digestFor(b.Height)
	switch {
	case !b.Proposed() || !known || digest == b.Digest:
		return nil
	case e.cfg.App != nil:
		return fmt.Errorf("block %d certifies the state digest %v, but this application's was %v: its state has diverged", b.Height, b.Digest, digest)
	case e.height.voter != nil:
		return fmt.Errorf("block %d certifies a state digest, so the members run an application; this one has none", b.Height)
	}
	return nil // an observer need not run it
}

func (n *Node) answerQuestions() {
	e := n.engine
	var questions []question
	e.locked(func() { questions, e.app.questions = e.app.questions, nil })
	for _, q := range questions {
		if _, _, applied := n.feed.heights(); applied+1 != q.height {
			continue
		}
		answer := q.put(q.height)
		e.locked(func() {
			if e.height.number == q.height && e.ctx.Err() == nil {
				answer()
				e.step(false)
			}
		})
	}
}
