package gossip

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/proto"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
)

// serveBlocks answers one request on a sync stream.
func (s *Service) serveBlocks(l *link, stream network.Stream) error {
	_ = stream.SetReadDeadline(time.Now().Add(syncPatience))
	frame, err := readFrame(bufio.NewReaderSize(stream, 64), 64)
	if err != nil {
		return err
	}
	var request pb.BlockRequest
	if err := proto.Unmarshal(frame, &request); err != nil {
		return err
	}
	if !s.isMember(l.id) {
		select {
		case s.syncer.guests <- struct{}{}:
			defer func() { <-s.syncer.guests }()
		case <-l.ctx.Done():
			return l.ctx.Err()
		}
	}
	w := bufio.NewWriterSize(stream, 32<<10)
	for i := range uint64(min(request.Count, syncSpan)) {
		b, err := s.Local.Block(request.From + i)
		if err == nil && s.Tap.Serve != nil {
			b = s.Tap.Serve(l.id, b)
		}
		if err != nil || b == nil {
			break
		}
		_ = stream.SetWriteDeadline(time.Now().Add(writeTimeout))
		writeFrame(w, b.Outline().Encode())
		for _, batch := range b.Batches {
			writeFrame(w, batch.Encode())
		}
		if _, err := w.Write(nil); err != nil {
			return err
		}
		l.charge(syncBudget, servedCosts+float64(len(b.Batches))*itemCosts+byteUnits(blockBytes(b))/syncDiscount)
	}
	return w.Flush()
}

func blockBytes(b *chain.Block) int {
	bytes := len(b.Payload)
	for _, batch := range b.Batches {
		bytes += batch.Size()
	}
	return bytes
}

// fetch reads a span's blocks, which are unchecked but for their sizes.
func (s *Service) fetch(ctx context.Context, sp *span) error {
	stream, reset, err := s.open(ctx, sp.id, syncStream)
	if err != nil {
		return err
	}
	defer reset()
	w := bufio.NewWriterSize(stream, 64)
	writeFrame(w, marshal(&pb.BlockRequest{From: sp.from, Count: uint32(sp.to - sp.from + 1)}))
	if err := w.Flush(); err != nil {
		return err
	}
	r := bufio.NewReaderSize(&patientReader{stream, syncPatience}, 32<<10)
	for height := sp.from; height <= sp.to; height++ {
		b, err := readBlock(r, s.Limits)
		if err != nil {
			return fmt.Errorf("block %d: %w", height, err)
		}
		if b.Height != height {
			return fmt.Errorf("asked for block %d, and got %d", height, b.Height)
		}
		select {
		case sp.blocks <- b:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func readBlock(r *bufio.Reader, limits chain.Limits) (*chain.Block, error) {
	frame, err := readFrame(r, limits.PayloadBytes+limits.BlockBatches*len(chain.Hash{})+maxOutlineExtra)
	if err != nil {
		return nil, err
	}
	outline, err := chain.ParseOutline(frame)
	if err != nil {
		return nil, err
	}
	if err := limits.CheckBody(outline.Body); err != nil {
		return nil, err
	}
	batches, room := make([]*chain.Batch, len(outline.Body.Batches)), limits.BlockBytes
	for i := range batches {
		if frame, err = readFrame(r, min(room, limits.BatchBytes)); err != nil {
			return nil, err
		}
		if batches[i], err = chain.ParseBatch(frame); err != nil {
			return nil, err
		}
		if room -= batches[i].Size(); room < 0 || batches[i].Size() > limits.BatchBytes {
			return nil, errors.New("the block is past the limit")
		}
	}
	return outline.Block(batches), nil
}

// A patientReader gives up on a peer that is silent or trickles. Only the time
// spent waiting for the peer counts, and each byte buys some back.
type patientReader struct {
	stream   network.Stream
	patience time.Duration
}

func (r *patientReader) Read(p []byte) (int, error) {
	start := time.Now()
	_ = r.stream.SetReadDeadline(start.Add(r.patience))
	n, err := r.stream.Read(p)
	r.patience = min(syncPatience, r.patience-time.Since(start)+time.Duration(n)*syncPerByte)
	return n, err
}
