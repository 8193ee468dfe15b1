package chain

import (
	"encoding/json"
	"fmt"

	"github.com/coincide-bft/coincide/internal/textfile"
)

// blockJSON lists all transactions in one array, and says how many of them each
// batch takes.
type blockJSON struct {
	Hash Hash `json:"hash"`
	Header
	ChainTime   int64       `json:"chain_time,omitempty"`
	Txs         [][]byte    `json:"txs"`
	Repeats     []int       `json:"repeats"`
	Payload     []byte      `json:"payload,omitempty"`
	Batches     []batchJSON `json:"batches"`
	Certificate Certificate `json:"certificate"`
	NewSet      *Set        `json:"new_set,omitempty"`
}

type batchJSON struct {
	Origin    PublicKey `json:"origin"`
	Sequence  uint64    `json:"sequence"`
	Count     int       `json:"count"`
	Approval  []byte    `json:"approval,omitempty"`
	Signature Signature `json:"signature"`
}

// MarshalJSON gives the form that the HTTP API serves.
func (b Block) MarshalJSON() ([]byte, error) {
	out := blockJSON{
		Hash: b.Hash(), Header: b.Header, Txs: make([][]byte, 0, b.TxCount()), Repeats: append([]int{}, b.Repeats...),
		Payload: b.Payload, Batches: []batchJSON{}, Certificate: b.Certificate, NewSet: b.NewSet, ChainTime: b.ChainTime,
	}
	for _, batch := range b.Batches {
		out.Txs = append(out.Txs, batch.txs...)
		out.Batches = append(out.Batches, batchJSON{batch.origin, batch.sequence, len(batch.txs), batch.approval, batch.signature})
	}
	return json.Marshal(out)
}

// UnmarshalJSON undoes MarshalJSON. It checks the form only; a [Client] checks the
// rest. Unknown keys are passed over, since later releases may add some.
func (b *Block) UnmarshalJSON(data []byte) error {
	var in blockJSON
	if err := textfile.Lenient(data, &in); err != nil {
		return err
	}
	if in.Header.Hash() != in.Hash {
		return fmt.Errorf("hash: %v is not the hash of the header", in.Hash)
	}
	for i, index := range in.Repeats {
		if index < 0 || index >= len(in.Txs) || i > 0 && index <= in.Repeats[i-1] {
			return fmt.Errorf("repeats[%d]: want rising indexes into txs, not %d", i, index)
		}
	}
	*b = Block{Header: in.Header, Payload: in.Payload, Certificate: in.Certificate, NewSet: in.NewSet, Repeats: in.Repeats, ChainTime: in.ChainTime}
	txs := in.Txs
	for i, j := range in.Batches {
		if j.Count < 0 || j.Count > len(txs) {
			return fmt.Errorf("batches[%d].count: it is %d, but %d transactions are left", i, j.Count, len(txs))
		}
		batch := &Batch{origin: j.Origin, sequence: j.Sequence, approval: j.Approval, txs: txs[:j.Count:j.Count], signature: j.Signature}
		batch.hash()
		batch.encode()
		b.Batches, txs = append(b.Batches, batch), txs[j.Count:]
	}
	if len(txs) > 0 {
		return fmt.Errorf("txs: the last %d belong to no batch", len(txs))
	}
	return nil
}

// ParseBlock reads a block's JSON, in any common text encoding. It checks the form
// only; a [Client] checks the rest.
func ParseBlock(data []byte) (*Block, error) {
	b := new(Block)
	if err := b.UnmarshalJSON(data); err != nil {
		return nil, err
	}
	return b, nil
}
