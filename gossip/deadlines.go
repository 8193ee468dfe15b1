package gossip

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// A deadlineReader gives up on a stream that is silent.
type deadlineReader struct{ network.Stream }

func (r deadlineReader) Read(p []byte) (int, error) {
	_ = r.SetReadDeadline(time.Now().Add(syncSilence))
	return r.Stream.Read(p)
}

// writePiece is the most that is written under one deadline.
const writePiece = 256 << 10

// A deadlineWriter gives up on a stream that is hardly read. One deadline for a whole block or
// batch would keep a large one from ever crossing a thin link.
type deadlineWriter struct{ network.Stream }

func (w deadlineWriter) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, writePiece) {
		_ = w.SetWriteDeadline(time.Now().Add(writeTimeout))
		n, err := w.Stream.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
