//go:build linux

package main

import (
	"bytes"
	"fmt"
	"iter"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// foreignVote is in the warning of a node that meets a vote which it forgot it had cast.
const foreignVote = "a vote under this node's key"

// checkVotes fails on any sign of a second vote. No member here is Byzantine.
func checkVotes(name string, evidence []chain.Evidence, logged []byte) error {
	if len(evidence) > 0 {
		e := evidence[0]
		return fmt.Errorf("a second vote: %s has proof that member %d of epoch %d signed two values in %v", name, e.Signer, e.Epoch, e.Slot)
	}
	for line := range bytes.Lines(logged) {
		if bytes.Contains(line, []byte(foreignVote)) {
			return fmt.Errorf("%s forgot a vote: %s", name, bytes.TrimSpace(line))
		}
	}
	return nil
}

// A ledger is the longest of the chains that were checked. The zero value is empty.
type ledger struct {
	blocks  []entry
	txs     int
	applied map[chain.Hash]int // each transaction's place among those applied
}

type entry struct {
	hash    chain.Hash
	repeats []int
	holder  string
}

// checkChain verifies a node's blocks from genesis as a light client would, and holds
// them against the chains checked before.
func (l *ledger) checkChain(g *chain.Genesis, name string, blocks iter.Seq2[*chain.Block, error]) error {
	client, height := chain.NewClient(g), uint64(0)
	for b, err := range blocks {
		if err != nil {
			return err
		}
		if height++; b.Height != height {
			return fmt.Errorf("%s has block %d in place of block %d", name, b.Height, height)
		}
		if err := client.Verify(b); err != nil {
			return fmt.Errorf("%s's block %d does not verify: %w", name, height, err)
		}
		if height > uint64(len(l.blocks)) {
			if err := l.extend(b, name, g.Limits.RepeatWindow); err != nil {
				return err
			}
		}
		switch known := l.blocks[height-1]; {
		case known.hash != b.Hash():
			return fmt.Errorf("a fork: block %d is %v at %s, but %v at %s", height, known.hash, known.holder, b.Hash(), name)
		case !slices.Equal(known.repeats, b.Repeats):
			return fmt.Errorf("in block %d, %s skips the repeats %v, but %s skips %v", height, known.holder, known.repeats, name, b.Repeats)
		}
	}
	return nil
}

func (l *ledger) extend(b *chain.Block, holder string, window int) error {
	if l.applied == nil {
		l.applied = map[chain.Hash]int{}
	}
	for _, tx := range b.Txs() {
		if earlier, seen := l.applied[tx.ID()]; seen && l.txs-earlier < window {
			return fmt.Errorf("%s applies %s again in block %d", holder, tx.Bytes(), b.Height)
		}
		l.applied[tx.ID()] = l.txs
		l.txs++
	}
	l.blocks = append(l.blocks, entry{b.Hash(), b.Repeats, holder})
	return nil
}

// checkAccepted fails if a transaction that a node accepted is not in the chain.
func (l *ledger) checkAccepted(events []event) error {
	lost := slices.DeleteFunc(slices.Clone(events), func(e event) bool {
		_, committed := l.applied[e.id()]
		return committed || e.AcceptedBy == ""
	})
	if len(lost) > 0 {
		e := lost[0]
		return fmt.Errorf("%d accepted transactions are lost; the first is %s, which %s accepted %v into the run", len(lost), e.Op.Tx(), e.AcceptedBy, e.Call)
	}
	return nil
}
