package sim

import (
	"errors"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/sortition"
)

// A prefix is the chain up to one block. It follows from the blocks alone and never
// changes, so the nodes that have committed that block share it.
type prefix struct {
	parent    *prefix
	block     *chain.Block // nil before height 1
	height    uint64
	state     *chain.State
	verifier  *chain.Verifier // of the next height, as are the fields below
	rules     chain.Rules
	members   []*node
	empty     chain.Header
	emptyHash chain.Hash
	next      uint64     // the height to propose for: the one after, but see ahead
	digest    chain.Hash // that its header must hold
}

type ledger struct {
	root, newest *prefix
	prefixes     map[chain.Hash]*prefix
	committed    map[chain.Hash]uint64 // the height of each transaction
	appKind      replica.AppKind
	goal         uint64 // the height at which a node has finished
}

func (w *world) openLedger() {
	w.committed, w.appKind = map[chain.Hash]uint64{}, replica.Applier
	if w.cfg.SlowApp && w.oneIn(2) || w.cfg.Adversary == Strand { // so that each body is unlike the others
		w.appKind = replica.Builder
	}
	w.root = w.newPrefix(nil, nil, chain.NewState(w.genesis))
	w.newest, w.prefixes, w.goal = w.root, map[chain.Hash]*prefix{w.root.hash(): w.root}, uint64(w.cfg.Heights)
}

func (w *world) newPrefix(parent *prefix, b *chain.Block, state *chain.State) *prefix {
	l := &prefix{
		parent: parent, block: b, height: state.Tip().Height, state: state,
		verifier: state.Current(), rules: state.Current().Rules(), empty: state.Header(chain.Body{}),
	}
	l.emptyHash = l.empty.Hash()
	l.aim(l.height + 1)
	for _, m := range l.verifier.Set().Members {
		l.members = append(l.members, w.byKey[m.SigningKey])
	}
	return l
}

func (l *prefix) aim(height uint64) {
	if l.next, l.digest = height, (chain.Hash{}); height > uint64(l.rules.Limits.DigestLag) {
		l.digest = l.at(height - uint64(l.rules.Limits.DigestLag)).hash()
	}
}

// ahead returns the chain as it is known to a node that proposes for a height.
func (l *prefix) ahead(height uint64) *prefix {
	if l = l.at(height - 1); l.next != height {
		l = new(*l)
		l.aim(height)
	}
	return l
}

// reach returns the last height that a node may start.
func (l *prefix) reach() uint64 {
	if l.state.Pending() != nil {
		return l.height + 1
	}
	return l.height + uint64(l.rules.Overlap)
}

func (l *prefix) committee() sortition.Committee { return l.verifier.Set().Committee }

func (l *prefix) hash() chain.Hash { return l.state.Tip().Hash }

// header returns the valid header for a body, without a proposer.
func (l *prefix) header(body chain.Body) chain.Header {
	h := l.state.Header(body)
	h.Height, h.Digest = l.next, l.digest
	return h
}

// at returns the prefix of an earlier height.
func (l *prefix) at(height uint64) *prefix {
	for l.height > height {
		l = l.parent
	}
	return l
}

// extend checks a block, and returns the chain that ends in it.
func (w *world) extend(parent *prefix, b *chain.Block) (*prefix, error) {
	hash := b.Hash()
	known := w.prefixes[hash]
	switch {
	case b.Parent != parent.hash():
		return nil, errors.New("it does not follow the block before")
	case known == nil:
	case len(w.nodes) > largeNetwork:
		return known, nil
	default:
		return known, parent.verifier.Certificate(&b.Header, &b.Certificate)
	}
	if err := errors.Join(parent.verifier.Block(b), w.checkBlock(parent, b)); err != nil {
		return nil, err
	}
	state := must(chain.ParseState(w.genesis, parent.state.Encode()))
	b = new(*b)
	if err := state.Apply(b); err != nil {
		return nil, err
	}
	w.prefixes[hash] = w.newPrefix(parent, b, state)
	return w.prefixes[hash], nil
}

// checkBlock reports why a block may not follow parent, apart from what the state checks.
func (w *world) checkBlock(parent *prefix, b *chain.Block) error {
	if b.Proposed() && b.Digest != parent.digest {
		return errors.New("its state digest is wrong")
	}
	return errors.Join(parent.rules.Limits.CheckBody(b.Body()), w.checkPayload(b.Payload))
}

// commit follows a node that stores a block, and reports whether that is valid. Until then
// the block is not final: its certificate may rest on a vote that a power cut undoes.
func (w *world) commit(n *node, b *chain.Block) bool {
	next, err := w.extend(n.host.disk.tip, b)
	if err == nil {
		err = w.checkTime(next, b)
	}
	if err != nil {
		w.fail(Invalid, "%v holds block %d to be final, but: %v", n, b.Height, err)
		return false
	}
	w.checkCommit(n, next)
	n.standAt(next)
	if next.height > w.newest.height {
		w.newest = next
		w.noteDerived(b)
		w.followSuccession(next)
		w.settleClients(next.block)
		w.beginHeight(w.between(1, 2))
	}
	return true
}

// beginHeight brings on the clients and the faulty members, once the height before is final.
func (w *world) beginHeight(clients int) {
	w.submit(clients)
	w.askFresh()
	for _, n := range w.faulty {
		if tip := n.tip; !n.absent && w.cfg.Protocol == Chain {
			if n.standAt(w.newest); n.voter != nil {
				w.plot.begin(n)
			}
			n.standAt(tip)
		}
	}
}
