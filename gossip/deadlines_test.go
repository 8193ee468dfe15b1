package gossip

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A thinStream takes so many bytes a second, on a clock of its own.
type thinStream struct {
	network.Stream
	request   io.Reader
	rate      int
	remaining time.Duration // until the write deadline
	written   int
}

func (s *thinStream) Read(p []byte) (int, error)    { return s.request.Read(p) }
func (*thinStream) SetReadDeadline(time.Time) error { return nil }

func (s *thinStream) SetWriteDeadline(at time.Time) error {
	s.remaining = time.Until(at)
	return nil
}

func (s *thinStream) Write(p []byte) (int, error) {
	if s.remaining -= time.Duration(len(p)) * time.Second / time.Duration(s.rate); s.remaining < 0 {
		return 0, os.ErrDeadlineExceeded
	}
	s.written += len(p)
	return len(p), nil
}

func TestALargeBlockCrossesAThinLink(t *testing.T) {
	const size = 4 << 20
	b := newBench(t)
	block := &chain.Block{Header: chain.Header{Height: 1}, Payload: make([]byte, size)}
	b.blocks, b.Snapshots = []*chain.Block{block}, shelf{wire.ForBlock: {Block: block}}
	for name, c := range map[string]struct {
		serve   func(*link, network.Stream) error
		request []byte
	}{
		"sync":     {b.serveBlocks, marshal(&pb.BlockRequest{From: 1, Count: 1})},
		"snapshot": {b.serveSnapshots, encodeRequest(wire.Request{Kind: wire.ForBlock, Number: 1})},
	} {
		thin := &thinStream{request: bytes.NewReader(framed(c.request)), rate: 32 << 10}
		if err := c.serve(b.from, thin); err != nil || thin.written < size {
			t.Errorf("%s: a thin link gets %d bytes, and then %v", name, thin.written, err)
		}
		stuck := &thinStream{request: bytes.NewReader(framed(c.request)), rate: 2 << 10}
		if err := c.serve(b.from, stuck); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: a peer that hardly reads ends with %v", name, err)
		}
	}
}
