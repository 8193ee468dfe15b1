package mempool

import (
	"bytes"
	"testing"
)

func FuzzUnwrap(f *testing.F) {
	f.Add([]byte("bare"), uint32(0))
	f.Add([]byte(envelopeMark+"short"), uint32(1))
	f.Add(wrap([]byte("tx"), 3, 4), uint32(1<<32-1))
	f.Fuzz(func(t *testing.T, data []byte, attempt uint32) {
		if tx, got := Unwrap(wrap(data, attempt, 7)); !bytes.Equal(tx, data) || got != attempt {
			t.Errorf("attempt %d comes back as %d of %q", attempt, got, tx)
		}
		tx, claimed := Unwrap(data)
		if bytes.Equal(tx, data) && claimed == 0 {
			return
		}
		const nonceAt = envelopeBytes - 8
		if again := wrap(tx, claimed, 0); !bytes.Equal(again[:nonceAt], data[:nonceAt]) || !bytes.Equal(tx, data[envelopeBytes:]) {
			t.Errorf("it was taken for attempt %d of %q", claimed, tx)
		}
	})
}

func FuzzLeftover(f *testing.F) {
	f.Add((&entry{serial: 3, envelope: wrap([]byte("tx"), 1, 2)}).record())
	f.Add([]byte("short"))
	f.Fuzz(func(t *testing.T, record []byte) {
		p := New(Config{Size: 1}, [][]byte{record})
		if txs, _ := p.Size(); (txs == 1) != (len(record) >= 8+envelopeBytes) {
			t.Errorf("%d transactions wait", txs)
		}
		for _, e := range p.byHash {
			if !bytes.Equal(e.record(), record) {
				t.Errorf("it would be stored as %q", e.record())
			}
		}
	})
}
