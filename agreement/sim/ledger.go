package sim

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// A link is the chain up to one block. It follows from the blocks alone and never
// changes, so the nodes that have committed that block share it.
type link struct {
	parent    *link
	block     *chain.Block // nil before height 1
	height    uint64
	state     *chain.State
	verifier  *chain.Verifier // of the next height, as are the fields below
	limits    *chain.Limits
	members   []*node
	empty     chain.Header
	emptyHash chain.Hash
}

type ledger struct {
	root, newest *link
	links        map[chain.Hash]*link
	goal         uint64 // the height at which a node has finished
}

func (w *world) openLedger() {
	w.root = w.newLink(nil, nil, chain.NewState(w.genesis))
	w.newest, w.links, w.goal = w.root, map[chain.Hash]*link{}, uint64(w.cfg.Heights)
}

func (w *world) newLink(parent *link, b *chain.Block, state *chain.State) *link {
	l := &link{
		parent: parent, block: b, height: state.Tip().Height, state: state,
		verifier: state.Current(), limits: &w.genesis.Limits, empty: state.Header(chain.Body{}),
	}
	l.emptyHash = l.empty.Hash()
	for _, m := range l.verifier.Set().Members {
		l.members = append(l.members, w.byKey[m.SigningKey])
	}
	return l
}

func (l *link) committee() sortition.Committee { return l.verifier.Set().Committee }

// digest stands for the application's state.
func (l *link) digest() chain.Hash { return l.state.Tip().Hash }

// header returns the valid header for a body, without a proposer.
func (l *link) header(body chain.Body) chain.Header {
	h := l.state.Header(body)
	h.Digest = l.digest()
	return h
}

// newSet returns the member set that comes with the next block, if that ends an epoch.
func (l *link) newSet() *chain.Set {
	if next := l.state.Next().Set(); next.Epoch != l.empty.Epoch {
		return next
	}
	return nil
}

// at returns the link of an earlier height.
func (l *link) at(height uint64) *link {
	for l.height > height {
		l = l.parent
	}
	return l
}

// extend checks a block, and returns the chain that ends in it.
func (w *world) extend(parent *link, b *chain.Block) (*link, error) {
	hash := b.Hash()
	known := w.links[hash]
	switch {
	case known == nil:
	case known.block == b || len(w.nodes) > largeNetwork:
		return known, nil
	default:
		return known, parent.verifier.Certificate(&b.Header, &b.Certificate)
	}
	if err := errors.Join(parent.verifier.Block(b), parent.check(&b.Header, b.Body(), b.Batches)); err != nil {
		return nil, err
	}
	state := must(chain.ParseState(w.genesis, parent.state.Encode()))
	if err := state.Apply(b); err != nil {
		return nil, err
	}
	w.links[hash] = w.newLink(parent, b, state)
	return w.links[hash], nil
}

// commit makes the next block final at n, which has it from source.
func (n *node) commit(b *chain.Block, source *node) bool {
	w := n.w
	next, err := w.extend(n.tip, b)
	if err != nil {
		if !source.faulty {
			w.fail(Invalid, "%v holds block %d to be final, but: %v", source, b.Height, err)
		}
		return false
	}
	if w.checkCommit(n, next); w.mayCut(n) {
		return false
	}
	n.tip, n.stored, n.saved = next, nil, nil
	n.pool = slices.DeleteFunc(n.pool, n.spent)
	maps.DeleteFunc(n.bodies, func(_ chain.Hash, p *proposal) bool { return p.height <= next.height })
	clear(n.asked)
	if next.height > w.newest.height {
		w.newest = next
		w.followSuccession(next)
		w.submitBatches(w.between(1, 2))
	}
	n.enter(nil)
	return true
}

// submitBatches has clients hand transactions to some correct members.
func (w *world) submitBatches(count int) {
	if w.cfg.Protocol != Chain || w.newest.height >= w.goal {
		return
	}
	for count > 0 {
		if n := pick(w, w.newest.members); !n.faulty {
			w.happen(n, w.between(1, 4), submission{})
			count--
		}
	}
}

// A submission brings a node a transaction, and perhaps its operator's approval.
type submission struct {
	change *chain.Change
	of     *chain.Verifier // of the set that is to be changed
}

func (s submission) reach(n *node) bool {
	w := n.w
	if n.down {
		w.happen(n, 20, s)
		return false
	}
	var approval *chain.Approval
	// An operator who has come round stays so, even if its first choice was slower to arrive.
	if s.change != nil && (n.approved != w.motions[0] || s.change == n.approved) {
		n.counter, n.approved = n.counter+1, s.change
		approval = s.of.Voter(n.keys).Approve(s.change, n.counter)
	}
	b := n.newBatch(uint64(len(n.accepted))+1, approval)
	n.accepted = append(n.accepted, b)
	w.log(n, "accepts its batch %d", b.Sequence())
	w.broadcast(w.seal(n, batches{b}))
	return n.learnBatches(batches{b})
}

func (n *node) newBatch(sequence uint64, approval *chain.Approval) *chain.Batch {
	tx := chain.NewTx(fmt.Appendf(nil, "%x", n.w.rand.Uint64()))
	b := chain.NewBatch(n.w.root.empty.ChainID, n.keys, sequence, []chain.Tx{tx}, approval)
	if err := n.w.newest.verifier.Batch(b); err != nil && !errors.Is(err, chain.ErrUnknownOrigin) {
		n.w.fail(Invalid, "%v made a batch that is refused: %v", n, err)
	}
	return b
}
