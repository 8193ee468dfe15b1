package chain

// BatchOverhead is the [Batch.Size] of an empty batch, and TxOverhead is what a
// transaction adds to it beyond its own bytes: a length and an id.
const (
	BatchOverhead = 32 + 8 + 4 + 4 + 64
	TxOverhead    = 4 + len(Hash{})
)

// Batch is a numbered run of transactions that one member accepted. It is
// immutable, and so are the slices that its methods return.
type Batch struct {
	origin    PublicKey
	sequence  uint64
	approval  []byte
	txs       [][]byte
	signature Signature

	ids     []Hash
	id      Hash
	encoded []byte
}

// Tx is a transaction with its id, so that it is hashed once.
type Tx struct {
	data []byte
	id   Hash
}

// NewTx hashes a transaction. The caller must not change data afterwards.
func NewTx(data []byte) Tx { return Tx{data, TxID(data)} }

// Bytes returns the transaction itself.
func (tx Tx) Bytes() []byte { return tx.data }

// ID returns the transaction's SHA-256.
func (tx Tx) ID() Hash { return tx.id }

// NewBatch signs a batch. The approval may be nil.
func NewBatch(chainID Hash, signer Signer, sequence uint64, txs []Tx, approval *Approval) *Batch {
	b := &Batch{origin: signer.SigningPublic(), sequence: sequence}
	b.txs, b.ids = make([][]byte, len(txs)), make([]Hash, len(txs))
	for i, tx := range txs {
		b.txs[i], b.ids[i] = tx.data, tx.id
	}
	if approval != nil {
		b.approval = approval.Encode()
	}
	return b.sign(chainID, signer)
}

// NewBarrier signs a batch without transactions that no earlier one equals, so that its
// origin can tell a block which was decided after this call. The nonce takes the place
// of an approval, and like any that cannot be read, it voids the origin's earlier ones in its block.
func NewBarrier(chainID Hash, signer Signer, sequence uint64, nonce [16]byte) *Batch {
	b := &Batch{origin: signer.SigningPublic(), sequence: sequence, approval: nonce[:]}
	return b.sign(chainID, signer)
}

func (b *Batch) sign(chainID Hash, signer Signer) *Batch {
	b.id = b.head().id(merkleRoot(b.ids), len(b.ids))
	b.signature = signer.Sign(batchMessage(chainID, b.id))
	b.encode()
	return b
}

// ParseBatch undoes [Batch.Encode] and hashes the transactions. The batch keeps
// data. Its signature is checked by [Verifier.Batch].
func ParseBatch(data []byte) (*Batch, error) {
	b, err := parse("batch", data, func(r *reader) *Batch {
		return &Batch{
			origin: r.key(), sequence: r.u64(), approval: r.blob(),
			txs: list(r, 5, (*reader).blob), signature: r.signature(), encoded: data,
		}
	})
	if err != nil {
		return nil, err
	}
	b.hash()
	return b, nil
}

func (b *Batch) hash() {
	b.ids = make([]Hash, len(b.txs))
	for i, tx := range b.txs {
		b.ids[i] = TxID(tx)
	}
	b.id = b.head().id(merkleRoot(b.ids), len(b.ids))
}

// encode also points the transactions into the encoding, so that one copy is held.
func (b *Batch) encode() {
	size := BatchOverhead + len(b.approval)
	for _, tx := range b.txs {
		size += 4 + len(tx)
	}
	w := make(writer, 0, size).raw(b.origin[:]).u64(b.sequence).blob(b.approval).num(len(b.txs))
	for i, tx := range b.txs {
		w = w.blob(tx)
		b.txs[i] = w[len(w)-len(tx) : len(w) : len(w)]
	}
	b.encoded = w.raw(b.signature[:])
}

// ID returns the hash of the origin, sequence number, approval and transactions.
func (b *Batch) ID() Hash { return b.id }

// Origin returns the signing key of the member that made the batch.
func (b *Batch) Origin() PublicKey { return b.origin }

// Sequence returns the batch's number among its origin's, from 1.
func (b *Batch) Sequence() uint64 { return b.sequence }

// Txs returns the transactions.
func (b *Batch) Txs() [][]byte { return b.txs }

// TxIDs returns the id of each transaction.
func (b *Batch) TxIDs() []Hash { return b.ids }

// Tx returns transaction i with its id.
func (b *Batch) Tx(i int) Tx { return Tx{b.txs[i], b.ids[i]} }

// Approval returns the approval of a member change that the batch carries, or nil
// if it has none that can be read.
func (b *Batch) Approval() *Approval {
	if len(b.approval) == 0 {
		return nil
	}
	a, err := parseApproval(b.approval)
	if err != nil {
		return nil
	}
	return a
}

// Encode returns the batch's binary form, without copying.
func (b *Batch) Encode() []byte { return b.encoded }

// Size is what the limits count: the encoding and an id for each transaction.
func (b *Batch) Size() int { return len(b.encoded) + len(b.ids)*len(Hash{}) }

// BatchHead is what a batch's id covers beside its transactions.
type BatchHead struct {
	Origin   PublicKey `json:"origin"`
	Sequence uint64    `json:"sequence"`
	Approval Hash      `json:"approval_hash"` // zero if there is none
}

func (b *Batch) head() BatchHead {
	head := BatchHead{Origin: b.origin, Sequence: b.sequence}
	if len(b.approval) > 0 {
		head.Approval = tagged("batch-approval").raw(b.approval).sum()
	}
	return head
}

func (h BatchHead) id(txRoot Hash, txCount int) Hash {
	return tagged("batch").raw(h.Origin[:]).u64(h.Sequence).hash(h.Approval).u64(uint64(txCount)).hash(txRoot).sum()
}

func batchMessage(chainID, id Hash) []byte { return tagged("batch-signature").hash(chainID).hash(id) }
