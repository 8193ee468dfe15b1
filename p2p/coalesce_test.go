package p2p

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
)

func TestCoalescerKeepsTheOrderOfSmallAndLargeWrites(t *testing.T) {
	near, far := net.Pipe()
	c, random := newCoalescer(near), rand.NewChaCha8([32]byte{})
	sent := make([]byte, 4<<20)
	_, _ = random.Read(sent)
	go func() {
		sizes := rand.New(random)
		for rest := sent; len(rest) > 0; {
			size := min(1+sizes.IntN(1<<sizes.IntN(17)), len(rest))
			if _, err := c.Write(rest[:size]); err != nil {
				return
			}
			rest = rest[size:]
		}
	}()
	got := make([]byte, len(sent))
	if _, err := io.ReadFull(far, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("the bytes differ; error: %v", err)
	}
	_ = c.Close()
}

func TestCoalescerHoldsLittleForAPeerThatDoesNotRead(t *testing.T) {
	near, far := net.Pipe()
	c, taken := newCoalescer(near), make(chan int)
	go func() {
		total := 0
		for n, err := 0, error(nil); err == nil; total += n {
			n, err = c.Write(make([]byte, 100))
		}
		taken <- total
	}()
	if _, err := far.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	_ = far.Close()
	if total := <-taken; total > 2*maxCoalesced {
		t.Errorf("it took %d bytes", total)
	}
	_ = c.Close()
}
