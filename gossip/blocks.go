package gossip

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
	"github.com/coincide-bft/coincide/internal/wire"
)

// serveBlocks answers one request on a sync stream.
func (s *Service) serveBlocks(l *link, stream network.Stream) error {
	_ = stream.SetReadDeadline(time.Now().Add(syncSilence))
	frame, err := readFrame(bufio.NewReaderSize(stream, 64), 64)
	if err != nil {
		return err
	}
	var request pb.BlockRequest
	if err := proto.Unmarshal(frame, &request); err != nil {
		return err
	}
	leave, err := s.guestSlot(l)
	if err != nil {
		return err
	}
	defer leave()
	if s.Snapshots != nil {
		s.Snapshots.Syncing(l.id)
	}
	w := bufio.NewWriterSize(deadlineWriter{stream}, 32<<10)
	for i := range uint64(min(request.Count, wire.MaxSpan)) {
		b, err := s.Handler.Block(request.From + i)
		if err == nil && s.Tap.Serve != nil {
			b = s.Tap.Serve(l.id, b)
		}
		if err != nil || b == nil {
			break
		}
		for _, frame := range blockFrames(b) {
			writeFrame(w, frame)
		}
		if _, err := w.Write(nil); err != nil {
			return err
		}
		l.charge(syncBudget, servedCosts+float64(len(b.Batches))*itemCosts+byteUnits(wire.BlockBytes(b))/syncDiscount)
	}
	return w.Flush()
}

// guestSlot has a peer that is no member wait for its turn.
func (s *Service) guestSlot(l *link) (leave func(), err error) {
	if s.isMember(l.id) {
		return func() {}, nil
	}
	select {
	case s.guests <- struct{}{}:
		return func() { <-s.guests }, nil
	case <-l.ctx.Done():
		return nil, l.ctx.Err()
	}
}

func blockFrames(b *chain.Block) [][]byte {
	frames := [][]byte{b.Outline().Encode()}
	for _, batch := range b.Batches {
		frames = append(frames, batch.Encode())
	}
	return frames
}

// Fetch asks a peer for a run of blocks, and gives each to take, unchecked but for its
// height and sizes. take reports whether it had a use for the block, and its error bans
// the peer.
func (s *Service) Fetch(ctx context.Context, id peer.ID, from, to uint64, take func(*chain.Block) (bool, error)) error {
	l := s.linkTo(id)
	if l == nil || !s.admitted(id) {
		return errors.New("it is not connected")
	}
	select {
	case l.fetching <- struct{}{}:
		defer func() { <-l.fetching }()
	case <-ctx.Done():
		return ctx.Err()
	}
	stream, reset, err := s.open(ctx, id, syncStream)
	if err != nil {
		return err
	}
	defer reset()
	w := bufio.NewWriterSize(stream, 64)
	writeFrame(w, marshal(&pb.BlockRequest{From: from, Count: uint32(to - from + 1)}))
	if err := w.Flush(); err != nil {
		return err
	}
	r := bufio.NewReaderSize(deadlineReader{stream}, 32<<10)
	for height := from; height <= to; height++ {
		b, err := readBlock(r, *s.limits.Load())
		if err != nil {
			return fmt.Errorf("block %d: %w", height, err)
		}
		if b.Height != height {
			return fmt.Errorf("asked for block %d, and got %d", height, b.Height)
		}
		used, err := take(b)
		if err != nil {
			s.Penalise(id, err)
			return err
		}
		if !used { // nothing checks such a block; the debt delays the peer's next claim
			l.account.meters[directBudget].spend(servedCosts+byteUnits(wire.BlockBytes(b))/syncDiscount, time.Now())
		}
	}
	return nil
}

// OversizeError ends a fetch at a block that is past the limits, as one of a later epoch may be.
type OversizeError struct{ Header chain.Header }

func (*OversizeError) Error() string { return "it is past the limits" }

func readBlock(r *bufio.Reader, limits chain.Limits) (*chain.Block, error) {
	frame, err := readFrame(r, limits.PayloadBytes+limits.BlockBatches*len(chain.Hash{})+maxOutlineExtra)
	if err != nil {
		return nil, err
	}
	outline, err := chain.ParseOutline(frame)
	if err != nil {
		return nil, err
	}
	if limits.CheckBody(outline.Body) != nil {
		return nil, &OversizeError{outline.Header}
	}
	batches, room := make([]*chain.Batch, len(outline.Body.Batches)), limits.BlockBytes
	for i := range batches {
		if frame, err = readFrame(r, min(room, limits.BatchBytes)); errors.Is(err, errFrameTooLong) {
			return nil, &OversizeError{outline.Header}
		} else if err != nil {
			return nil, err
		}
		if batches[i], err = chain.ParseBatch(frame); err != nil {
			return nil, err
		}
		if room -= batches[i].Size(); room < 0 || batches[i].Size() > limits.BatchBytes {
			return nil, &OversizeError{outline.Header}
		}
	}
	return outline.Block(batches), nil
}
