package chain

import (
	"fmt"
	"iter"
)

// Block is a final header with all that it commits to.
type Block struct {
	Header
	Payload     []byte
	Batches     []*Batch
	Certificate Certificate
	// NewSet is the member set from the next height on, in the block that ends an
	// epoch. In other blocks it is nil.
	NewSet *Set
	// Repeats lists, in rising order, the indexes of the transactions that the
	// application is not given. Each node derives it; no certificate covers it.
	Repeats []int
	// ChainTime is the block's time in Unix milliseconds under [Rules.ClockDrift], and 0 without
	// that rule. Read it with [Block.Timestamp]. Each node derives it; no certificate covers it.
	ChainTime int64
}

// Outcome says how a block became final.
type Outcome string

// The outcomes of a height.
const (
	Fast  Outcome = "fast"  // without a binary agreement
	Slow  Outcome = "slow"  // a proposal, after a binary agreement
	Empty Outcome = "empty" // ⊥, after a binary agreement
)

// Outcome returns how the block became final here. Another node may hold a
// certificate from the other path for the same block.
func (b *Block) Outcome() Outcome {
	switch {
	case !b.Proposed():
		return Empty
	case b.Certificate.Step == Converge:
		return Fast
	}
	return Slow
}

// Body returns the block's batch ids and payload.
func (b *Block) Body() Body {
	body := Body{Batches: make([]Hash, len(b.Batches)), Payload: b.Payload}
	for i, batch := range b.Batches {
		body.Batches[i] = batch.id
	}
	return body
}

// TxCount returns the number of transactions, repeats included.
func (b *Block) TxCount() (n int) {
	for _, batch := range b.Batches {
		n += len(batch.txs)
	}
	return n
}

// AllTxs yields each transaction with its index, repeats included.
func (b *Block) AllTxs() iter.Seq2[int, Tx] { return b.txsExcept(nil) }

// Txs yields the transactions that an application applies, with their indexes:
// all but the repeats.
func (b *Block) Txs() iter.Seq2[int, Tx] { return b.txsExcept(b.Repeats) }

func (b *Block) txsExcept(skipped []int) iter.Seq2[int, Tx] {
	return func(yield func(int, Tx) bool) {
		index, skip := -1, skipped
		for _, batch := range b.Batches {
			for i := range batch.txs {
				if index++; len(skip) > 0 && skip[0] == index {
					skip = skip[1:]
				} else if !yield(index, batch.Tx(i)) {
					return
				}
			}
		}
	}
}

// Block checks the certificate, and that the block holds what its header commits to.
func (vf *Verifier) Block(b *Block) error {
	if err := vf.Certificate(&b.Header, &b.Certificate); err != nil {
		return err
	}
	switch {
	case b.Body().Root() != b.BodyRoot:
		return fmt.Errorf("block %d: its transactions and payload are not those that were certified", b.Height)
	case b.NewSet == nil && b.NextSet != vf.setHash:
		return fmt.Errorf("block %d: it ends epoch %d, but comes without the next member set", b.Height, b.Epoch)
	case b.NewSet != nil && (b.NewSet.Hash() != b.NextSet || b.NewSet.Epoch != b.Epoch+1):
		return fmt.Errorf("block %d: its next member set is not the one that was certified", b.Height)
	}
	for _, batch := range b.Batches {
		if err := vf.Batch(batch); err != nil {
			return fmt.Errorf("block %d: %w", b.Height, err)
		}
	}
	return nil
}

// Outline is a block with ids in place of its batches, which are stored and sent
// by themselves. It lacks what each node derives: Repeats and ChainTime.
type Outline struct {
	Header      Header
	Body        Body
	Certificate Certificate
	NewSet      *Set
}

// Outline returns the block without its batches.
func (b *Block) Outline() *Outline { return &Outline{b.Header, b.Body(), b.Certificate, b.NewSet} }

// Block joins the outline with its batches.
func (o *Outline) Block(batches []*Batch) *Block {
	return &Block{Header: o.Header, Payload: o.Body.Payload, Batches: batches, Certificate: o.Certificate, NewSet: o.NewSet}
}

// Encode returns the outline's binary form.
func (o *Outline) Encode() []byte {
	return make(writer, 0, 1024).header(&o.Header).body(o.Body).certificate(&o.Certificate).optionalSet(o.NewSet, o.NewSet != nil)
}

// ParseOutline undoes [Outline.Encode]. The payload shares data.
func ParseOutline(data []byte) (*Outline, error) {
	return parse("block outline", data, func(r *reader) *Outline {
		o := &Outline{Header: r.header(), Body: r.body(), Certificate: r.certificate()}
		if r.flag() {
			o.NewSet = r.set()
		}
		return o
	})
}
