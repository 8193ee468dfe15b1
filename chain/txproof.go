package chain

import (
	"errors"
	"fmt"
)

// TxProof shows that a transaction is in a final block, without the block.
type TxProof struct {
	TxPath      Path        `json:"tx_path"` // from the transaction's id to its batch's root
	Batch       BatchHead   `json:"batch"`
	BatchPath   Path        `json:"batch_path"` // from the batch's id to the header's body root
	Header      Header      `json:"header"`
	Certificate Certificate `json:"certificate"`
}

// Prove returns the proof for the transaction at an index of the block.
func (b *Block) Prove(index int) (*TxProof, error) {
	rest := index
	for i, batch := range b.Batches {
		if rest >= 0 && rest < len(batch.ids) {
			return &TxProof{merklePath(batch.ids, rest), batch.head(), merklePath(b.Body().leaves(), 1+i), b.Header, b.Certificate}, nil
		}
		rest -= len(batch.ids)
	}
	return nil, fmt.Errorf("block %d has no transaction %d", b.Height, index)
}

// includes checks the paths, but not the certificate.
func (p *TxProof) includes(txID Hash) error {
	txRoot, txOK := p.TxPath.root(txID)
	bodyRoot, bodyOK := p.BatchPath.root(p.Batch.id(txRoot, p.TxPath.Leaves))
	if !txOK || !bodyOK || bodyRoot != p.Header.BodyRoot {
		return errors.New("the proof does not lead from this transaction to its header")
	}
	return nil
}
