package chain

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"

	"golang.org/x/crypto/cryptobyte"

	"github.com/coincide-bft/coincide/sortition/vrf"
)

const maxProofBytes = len(vrf.Proof{})

// A writer builds the fixed layouts that are hashed, signed and stored.
type writer []byte

// tagged starts a layout with its domain tag. The zero byte keeps one tag from
// being the start of another.
func tagged(domain string) writer {
	w := make(writer, 0, 160)
	return append(append(append(w, "coincide/1/"...), domain...), 0)
}

func (w writer) u8(v uint8) writer    { return append(w, v) }
func (w writer) u32(v uint32) writer  { return binary.BigEndian.AppendUint32(w, v) }
func (w writer) u64(v uint64) writer  { return binary.BigEndian.AppendUint64(w, v) }
func (w writer) raw(b []byte) writer  { return append(w, b...) }
func (w writer) blob(b []byte) writer { return w.num(len(b)).raw(b) }
func (w writer) text(s string) writer { return append(w.num(len(s)), s...) }
func (w writer) hash(h Hash) writer   { return append(w, h[:]...) }
func (w writer) proof(p Proof) writer { return w.u8(uint8(len(p))).raw(p) }
func (w writer) sum() Hash            { return sha256.Sum256(w) }

// num writes 32 bits. JSON can bring a larger number, which no valid object has; it
// must not hash like its low half, so it gets an escape that no reader accepts.
func (w writer) num(v int) writer {
	if v <= math.MinInt32 || v > math.MaxInt32 {
		return w.u32(1 << 31).u64(uint64(v))
	}
	return w.u32(uint32(v))
}

func (w writer) flag(set bool) writer {
	if set {
		return w.u8(1)
	}
	return w.u8(0)
}

// A reader undoes a writer. After the first fault it returns zeros, so that a
// parser checks once, at its end. The slices that it returns share its input.
type reader struct {
	rest cryptobyte.String
	bad  bool
}

func (r *reader) check(ok bool) {
	if !ok {
		r.bad, r.rest = true, nil
	}
}

func (r *reader) u8() (v uint8)   { r.check(r.rest.ReadUint8(&v)); return v }
func (r *reader) u32() (v uint32) { r.check(r.rest.ReadUint32(&v)); return v }
func (r *reader) u64() (v uint64) { r.check(r.rest.ReadUint64(&v)); return v }
func (r *reader) fill(dst []byte) { r.check(r.rest.CopyBytes(dst)) }
func (r *reader) hash() (h Hash)  { r.fill(h[:]); return h }
func (r *reader) key() PublicKey  { return PublicKey(r.hash()) }
func (r *reader) blob() []byte    { return r.take(r.num()) }
func (r *reader) text() string    { return string(r.blob()) }

func (r *reader) signature() (s Signature) { r.fill(s[:]); return s }

func (r *reader) num() int {
	v := int32(r.u32())
	r.check(v != math.MinInt32)
	return int(v)
}

func (r *reader) take(n int) (b []byte) {
	if n == 0 {
		return nil
	}
	r.check(n > 0 && r.rest.ReadBytes(&b, n))
	return b[:len(b):len(b)]
}

func (r *reader) flag() bool {
	v := r.u8()
	r.check(v <= 1)
	return v == 1
}

// proof returns a copy, so that a kept vote does not pin the message it came in.
func (r *reader) proof() Proof {
	n := int(r.u8())
	r.check(n <= maxProofBytes)
	return append(Proof(nil), r.take(n)...)
}

// count reads a number of items. Each takes at least itemBytes, which bounds what
// a false count can allocate.
func (r *reader) count(itemBytes int) int {
	n := r.num()
	if r.check(n >= 0 && n <= len(r.rest)/itemBytes); r.bad {
		return 0
	}
	return n
}

func list[T any](r *reader, itemBytes int, item func(*reader) T) []T {
	n := r.count(itemBytes)
	if n == 0 {
		return nil
	}
	items := make([]T, n)
	for i := range items {
		items[i] = item(r)
	}
	return items
}

// parse reads one item that must take all of data.
func parse[T any](what string, data []byte, item func(*reader) T) (T, error) {
	r := reader{rest: data}
	v := item(&r)
	if r.bad || !r.rest.Empty() {
		var none T
		return none, fmt.Errorf("malformed %s (%d bytes)", what, len(data))
	}
	return v, nil
}
