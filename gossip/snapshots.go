package gossip

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Snapshots is what a [Service] serves to peers that join from a snapshot.
type Snapshots interface {
	// Answer answers any request but one for chunks. For a header it may give the block.
	Answer(from peer.ID, r wire.Request) (wire.Answer, error)
	// Chunk returns one of the snapshot at a height.
	Chunk(from peer.ID, height uint64, chunk int) ([]byte, error)
	// Syncing hears of each request for blocks, which may be those after a snapshot.
	Syncing(from peer.ID)
}

// serveSnapshots answers one request on a snapshot stream.
func (s *Service) serveSnapshots(l *link, stream network.Stream) error {
	_ = stream.SetReadDeadline(time.Now().Add(syncSilence))
	frame, err := readFrame(bufio.NewReaderSize(stream, maxRequestBytes), maxRequestBytes)
	if err != nil {
		return err
	}
	request, err := parseRequest(frame)
	if err != nil {
		return err
	}
	if request.Kind != wire.ForOffer {
		leave, err := s.guestSlot(l)
		if err != nil {
			return err
		}
		defer leave()
	}
	source, w := s.Snapshots, bufio.NewWriterSize(deadlineWriter{stream}, 32<<10)
	if s.Tap.Snapshots != nil {
		source = s.Tap.Snapshots
	}
	send := func(discount float64, frames ...[]byte) error {
		units := 0.0
		for _, frame := range frames {
			writeFrame(w, frame)
			units += itemCosts + byteUnits(len(frame))/discount
		}
		err := w.Flush()
		l.charge(syncBudget, units)
		return err
	}
	if request.Kind != wire.ForChunks {
		answer, err := source.Answer(l.id, request)
		if err != nil {
			return err
		}
		if b := answer.Block; b != nil && request.Kind == wire.ForHeader {
			l.charge(syncBudget, byteUnits(wire.BlockBytes(b))/syncDiscount) // all of it was read
			answer = wire.Answer{Header: &b.Header}
		}
		return send(syncDiscount, encodeAnswer(answer)...)
	}
	for chunk := request.First; chunk < request.First+request.Count; chunk++ {
		data, err := source.Chunk(l.id, request.Number, chunk)
		if err == nil {
			err = send(chunkDiscount, data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// request opens a snapshot stream and asks. A peer of the first release refuses the stream.
func (s *Service) request(ctx context.Context, id peer.ID, request wire.Request, read func(*bufio.Reader) error) error {
	if s.linkTo(id) == nil || !s.admitted(id) {
		return errors.New("it is not connected")
	}
	stream, reset, err := s.open(ctx, id, snapshotStream)
	if err != nil {
		return err
	}
	defer reset()
	w := bufio.NewWriterSize(stream, maxRequestBytes)
	writeFrame(w, encodeRequest(request))
	if err := w.Flush(); err != nil {
		return err
	}
	return read(bufio.NewReader(deadlineReader{stream}))
}

// Ask puts any request but one for chunks to a peer. The answer is unchecked but for its kind and
// sizes. The limits are those of the epoch of a block that is asked for.
func (s *Service) Ask(ctx context.Context, id peer.ID, request wire.Request, limits chain.Limits) (answer wire.Answer, err error) {
	err = s.request(ctx, id, request, func(r *bufio.Reader) (err error) {
		answer, err = readAnswer(r, request.Kind, limits)
		return err
	})
	return answer, err
}

// FetchChunks asks a peer for a run of chunks, and gives each to take, unchecked. The data is
// only lent.
func (s *Service) FetchChunks(ctx context.Context, id peer.ID, request wire.Request, take func(chunk int, data []byte) error) error {
	return s.request(ctx, id, request, func(r *bufio.Reader) error {
		buffer := make([]byte, snapshot.ChunkBytes)
		for chunk := request.First; chunk < request.First+request.Count; chunk++ {
			length, err := readLength(r, len(buffer))
			if err == nil {
				_, err = io.ReadFull(r, buffer[:length])
			}
			if err != nil {
				return fmt.Errorf("chunk %d: %w", chunk, err)
			}
			if err := take(chunk, buffer[:length]); err != nil {
				return err
			}
		}
		return nil
	})
}
