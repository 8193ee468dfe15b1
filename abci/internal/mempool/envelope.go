package mempool

import (
	"bytes"
	"encoding/binary"
)

// The chain takes equal bytes for one transaction, but an application may leave one out of a
// block, or fail it, and want it later. So each offer goes in an envelope of its own: the mark,
// the attempt in 4 bytes, 8 random ones, and the transaction. Anything else is a bare transaction.
const (
	envelopeMark  = "\xffABCI"
	envelopeBytes = len(envelopeMark) + 4 + 8
)

func wrap(tx []byte, attempt uint32, nonce uint64) []byte {
	data := binary.BigEndian.AppendUint32(append(make([]byte, 0, envelopeBytes+len(tx)), envelopeMark...), attempt)
	return append(binary.BigEndian.AppendUint64(data, nonce), tx...)
}

// Unwrap returns the application's transaction in one of the chain's, and how often it was offered before.
func Unwrap(data []byte) (tx []byte, attempt uint32) {
	if len(data) < envelopeBytes || !bytes.HasPrefix(data, []byte(envelopeMark)) {
		return data, 0
	}
	return data[envelopeBytes:], binary.BigEndian.Uint32(data[len(envelopeMark):])
}
