package mempool

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

// maxRefusals is how many blocks in a row may pass over a transaction although they had room. An
// application that rewrites one, and goes on admitting it, would otherwise execute it for ever.
const maxRefusals = 16

// Candidate is a transaction that a proposal may take from the block's batches.
type Candidate struct {
	Tx    []byte
	Place int // among the block's [chain.Block.Txs]

	hash    chain.Hash
	attempt uint32
	turn    int  // of its batch's origin
	own     bool // that origin is this node
}

// lineUp returns a draft's transactions in the order in which they get room. What is offered again
// is older than its origin's other transactions, and goes before those. Any member can claim that,
// so it gains nothing over other origins: those take turns at being first.
func (p *Pool) lineUp(draft *chain.Block) (all []Candidate) {
	var origins []chain.PublicKey
	for _, batch := range draft.Batches {
		origins = append(origins, batch.Origin())
	}
	compare := func(a, b chain.PublicKey) int { return bytes.Compare(a[:], b[:]) }
	slices.SortFunc(origins, compare)
	origins = slices.Compact(origins)
	batches, end, turn, own, again := draft.Batches, 0, 0, false, false
	for index, data := range draft.Txs() {
		for ; index >= end; batches = batches[1:] {
			origin, _ := slices.BinarySearchFunc(origins, batches[0].Origin(), compare)
			own = origins[origin] == p.cfg.Self
			end, turn = end+len(batches[0].TxIDs()), int((uint64(origin)+draft.Height)%uint64(len(origins)))
		}
		tx, attempt := Unwrap(data.Bytes())
		all, again = append(all, Candidate{tx, len(all), chain.TxID(tx), attempt, turn, own}), again || attempt > 0
	}
	if again {
		slices.SortStableFunc(all, func(a, b Candidate) int {
			return cmp.Or(cmp.Compare(a.turn, b.turn), cmp.Compare(b.attempt, a.attempt))
		})
	}
	return all
}

// Candidates returns those of a draft's transactions that pass CheckTx, up to a total size. A
// faulty member can put anything into a batch, and applications count on that check.
func (p *Pool) Candidates(ctx context.Context, draft *chain.Block, room int64, size func([]byte) int64) ([]Candidate, error) {
	all := p.lineUp(draft)
	end, err := p.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer end()
	all, unchecked := p.sortOut(all)
	requests := make([]abci.RequestCheckTx, len(unchecked))
	for i, c := range unchecked {
		requests[i].Tx = all[c].Tx
	}
	responses, err := p.cfg.App.CheckTxs(ctx, requests)
	if err != nil {
		return nil, err
	}
	failed := map[chain.Hash]bool{}
	for i, c := range unchecked {
		if hash := all[c].hash; responses[i].IsOK() {
			p.passed[hash] = true
		} else {
			failed[hash] = true
		}
	}
	whole := room
	return slices.DeleteFunc(all, func(c Candidate) bool {
		if failed[c.hash] || size(c.Tx) > whole {
			return true
		}
		room -= size(c.Tx)
		return room < 0
	}), nil
}

// sortOut drops what has come before, and those of the node's own that would overtake a leftover.
// It returns the rest, and the indexes of those that are yet to be checked.
func (p *Pool) sortOut(all []Candidate) (kept []Candidate, unchecked []int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	unseen := make(map[chain.Hash]bool, len(all))
	for _, c := range all {
		unseen[c.hash] = true
	}
	gap := slices.IndexFunc(p.waiting, func(e *entry) bool { return e.stored && !e.gone && !unseen[e.hash] })
	for _, c := range all {
		own := p.byHash[c.hash]
		// One that the pool does not know is from before a restart, and younger than the leftovers.
		overtakes := gap >= 0 && (own == nil && c.own || own != nil && own.serial > p.waiting[gap].serial)
		if !unseen[c.hash] || p.succeeded(c.hash) || overtakes {
			continue
		}
		if unseen[c.hash] = false; (own == nil || !own.checked) && !p.passed[c.hash] {
			unchecked = append(unchecked, len(kept))
		}
		kept = append(kept, c)
	}
	return kept, unchecked
}

// Settle takes note of what the application was given of a block, which is nil for one from a
// snapshot. It returns the changes that must be stored with the block.
func (p *Pool) Settle(b *chain.Block, given [][]byte, results []*abci.ExecTxResult) blockstore.Leftovers {
	taken := make(map[chain.Hash]bool, len(given))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, tx := range given {
		hash := chain.TxID(tx)
		if taken[hash] = true; results[i].IsOK() {
			p.remember(hash)
		}
		if e := p.byHash[hash]; e != nil {
			p.remove(e)
		}
	}
	changes := blockstore.Leftovers{}
	left := p.leftOut(b, taken)
	for _, e := range left {
		// A block had room if it holds nothing, or has replaced what it left out.
		if e.refusals++; len(given) > 0 && len(given) < b.TxCount() {
			e.refusals = 0
		}
		if e.refusals >= maxRefusals {
			p.cfg.Logger.Warn("dropped a transaction that passes CheckTx, but that PrepareProposal keeps leaving out or rewriting", "hash", e.hash)
			p.remove(e)
			continue
		}
		_, attempt := Unwrap(e.envelope)
		e.rewrap(max(attempt+1, attempt))
		e.left, e.stored = true, true
	}
	for _, hash := range p.dropped {
		changes[hash] = nil
	}
	for _, e := range left {
		if !e.gone {
			changes[e.hash] = e.record()
		}
	}
	p.dropped = nil
	p.sweep()
	return changes
}

// leftOut returns the entries whose offers a block has spent in vain. It makes one for each of
// the node's own transactions that the pool does not know, as after a restart.
func (p *Pool) leftOut(b *chain.Block, taken map[chain.Hash]bool) (left []*entry) {
	if b == nil {
		return nil
	}
	var adopted []*entry
	for _, batch := range b.Batches {
		if batch.Origin() != p.cfg.Self {
			continue
		}
		for _, data := range batch.Txs() {
			tx, _ := Unwrap(data)
			hash := chain.TxID(tx)
			switch e := p.byHash[hash]; {
			case e != nil && bytes.Equal(e.envelope, data):
				left = append(left, e)
			case e == nil && !taken[hash] && !p.succeeded(hash) && b.Timestamp().UnixMilli() >= p.cfg.Since:
				e = &entry{hash: hash, tx: bytes.Clone(tx), envelope: data}
				p.adopt(e)
				adopted = append(adopted, e)
			}
		}
	}
	// They are older than all that this run has admitted, and no older than the stored ones.
	older := slices.IndexFunc(p.waiting, func(e *entry) bool { return !e.stored && !e.gone })
	if len(adopted) > 0 {
		rest := slices.Clone(p.waiting[older : len(p.waiting)-len(adopted)])
		p.waiting = append(append(p.waiting[:older], adopted...), rest...)
		for _, e := range p.waiting[older:] {
			p.serial++
			e.serial = p.serial
		}
	}
	return append(left, adopted...)
}

// Commit runs the application's, which resets its state for CheckTx. It then checks again what
// waits, and offers the leftovers that pass.
func (p *Pool) Commit(ctx context.Context, commit func() error) error {
	end, err := p.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer end()
	if err := commit(); err != nil {
		return err
	}
	clear(p.passed)
	var entries []*entry
	var requests []abci.RequestCheckTx
	p.mu.Lock()
	for _, e := range p.waiting {
		if !e.gone && (e.left || !p.cfg.NoRecheck) {
			request := abci.RequestCheckTx{Tx: e.tx}
			if e.checked {
				request.Type = abci.CheckTxType_Recheck
			}
			entries, requests = append(entries, e), append(requests, request)
		}
	}
	p.mu.Unlock()
	responses, err := p.cfg.App.CheckTxs(ctx, requests)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, e := range entries {
		if e.checked = true; !responses[i].IsOK() {
			p.remove(e)
		} else if e.left {
			p.offer(e, nil)
		}
	}
	p.sweep()
	return nil
}
