package gossip

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
)

var errFrameTooLong = errors.New("a frame is past its limit")

// readFrame reads a length and that many bytes, into memory that the caller may keep.
func readFrame(r *bufio.Reader, limit int) ([]byte, error) {
	length, err := readLength(r, limit)
	if err != nil {
		return nil, err
	}
	return readInParts(r, length, nil)
}

func readLength(r *bufio.Reader, limit int) (int, error) {
	length, err := binary.ReadUvarint(r)
	if err != nil {
		return 0, err
	}
	if length > uint64(max(limit, 0)) {
		return 0, fmt.Errorf("%w: %d bytes, not at most %d", errFrameTooLong, length, limit)
	}
	return int(length), nil
}

// partBytes is how much of a frame comes between two signs of life.
const partBytes = 32 << 10

// readInParts reads a frame's bytes, and calls arriving, unless that is nil, after each part but the last.
func readInParts(r *bufio.Reader, length int, arriving func()) ([]byte, error) {
	frame := make([]byte, length)
	rest := frame
	for ; arriving != nil && len(rest) > partBytes; rest = rest[partBytes:] {
		if _, err := io.ReadFull(r, rest[:partBytes]); err != nil {
			return nil, err
		}
		arriving()
	}
	_, err := io.ReadFull(r, rest)
	return frame, err
}

// writeFrame undoes readFrame. A bufio.Writer keeps its first error for Flush.
func writeFrame(w *bufio.Writer, frame []byte) {
	_, _ = w.Write(binary.AppendUvarint(w.AvailableBuffer(), uint64(len(frame))))
	_, _ = w.Write(frame)
}

// countedStream adds a stream's traffic to the service's totals.
type countedStream struct {
	network.Stream
	counters *counters
}

func (c countedStream) Read(p []byte) (int, error) {
	n, err := c.Stream.Read(p)
	c.counters.bytesReceived.Add(uint64(n))
	return n, err
}

func (c countedStream) Write(p []byte) (int, error) {
	n, err := c.Stream.Write(p)
	c.counters.bytesSent.Add(uint64(n))
	return n, err
}
