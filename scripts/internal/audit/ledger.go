// Package audit checks what a network of correct nodes did: one chain, no second vote,
// and each accepted transaction applied once.
package audit

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// A Ledger is the longest of the chains that were checked. The zero value is empty.
type Ledger struct {
	blocks  []entry
	txs     int
	light   *chain.Client      // that has verified all of the blocks
	applied map[chain.Hash]int // each transaction's place among those applied
}

type entry struct {
	hash    chain.Hash
	repeats []int
	holder  string
}

// CheckChain verifies a node's blocks from genesis as a light client would, and holds
// them against the chains checked before.
func (l *Ledger) CheckChain(g *chain.Genesis, name string, blocks iter.Seq2[*chain.Block, error]) error {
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
			l.light = client
		}
		if err := l.compare(name, b); err != nil {
			return err
		}
	}
	return nil
}

// CheckBlock verifies one block of a node that lacks those before it, and holds it against the
// chains checked before, which must reach that far.
func (l *Ledger) CheckBlock(name string, b *chain.Block) error {
	if b.Height < 1 || b.Height > uint64(len(l.blocks)) {
		return fmt.Errorf("%s has block %d, but the chain ends at block %d", name, b.Height, len(l.blocks))
	}
	if err := l.compare(name, b); err != nil {
		return err
	}
	if err := l.light.Verify(b); err != nil {
		return fmt.Errorf("%s's block %d does not verify: %w", name, b.Height, err)
	}
	return nil
}

func (l *Ledger) compare(name string, b *chain.Block) error {
	switch known := l.blocks[b.Height-1]; {
	case known.hash != b.Hash():
		return fmt.Errorf("a fork: block %d is %v at %s, but %v at %s", b.Height, known.hash, known.holder, b.Hash(), name)
	case !slices.Equal(known.repeats, b.Repeats):
		return fmt.Errorf("in block %d, %s skips the repeats %v, but %s skips %v", b.Height, known.holder, known.repeats, name, b.Repeats)
	}
	return nil
}

func (l *Ledger) extend(b *chain.Block, holder string, window int) error {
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

// Size returns the number of blocks, and of the transactions that they apply.
func (l *Ledger) Size() (blocks, txs int) { return len(l.blocks), l.txs }

// Accepted is a transaction that a node said was durable.
type Accepted struct {
	Tx []byte
	By string
	At time.Duration // since the run began
}

// CheckAccepted fails if one of the transactions is not in the chain.
func (l *Ledger) CheckAccepted(accepted []Accepted) error {
	lost := slices.DeleteFunc(slices.Clone(accepted), func(a Accepted) bool {
		_, committed := l.applied[chain.TxID(a.Tx)]
		return committed
	})
	if len(lost) > 0 {
		a := lost[0]
		return fmt.Errorf("%d accepted transactions are lost; the first is %s, which %s accepted %v into the run", len(lost), a.Tx, a.By, a.At)
	}
	return nil
}
