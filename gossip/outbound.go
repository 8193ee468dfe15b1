package gossip

import (
	"bufio"
	"context"
	"sync"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/sleep"
)

// outbound queues the frames of one stream. What does not fit is dropped, and is
// left to repair.
type outbound struct {
	kind streamKind
	wake chan struct{}

	mu     sync.Mutex
	frames [][]byte
	queued map[chain.Hash]bool // batches, so that asking twice does not queue one twice
	used   int
}

// frameOverhead is counted for each queued frame, which bounds their number too.
const frameOverhead = 128

func newOutbound(kind streamKind) *outbound {
	return &outbound{kind: kind, wake: make(chan struct{}, 1), queued: map[chain.Hash]bool{}}
}

// put queues a frame, if all then take no more than room bytes. The id is a batch's, or zero.
func (o *outbound) put(frame []byte, id chain.Hash, room int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.used+len(frame)+frameOverhead > room || o.queued[id] {
		return
	}
	if !id.IsZero() {
		o.queued[id] = true
	}
	o.frames, o.used = append(o.frames, frame), o.used+len(frame)+frameOverhead
	signal(o.wake)
}

// take empties the queue. The frames keep their room until they are freed.
func (o *outbound) take() [][]byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	frames := o.frames
	o.frames = nil
	clear(o.queued)
	return frames
}

func (o *outbound) free(frames [][]byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, frame := range frames {
		o.used -= len(frame) + frameOverhead
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// write sends a queue's frames for as long as the link lasts, opening its stream
// again whenever it breaks.
func (s *Service) write(l *link, o *outbound) {
	for frames := o.await(l.ctx); frames != nil; frames = o.await(l.ctx) {
		var err error
		for worked := true; worked && frames != nil; {
			// A stream that died while idle shows it only now, so its frames get another.
			frames, worked, err = s.writeStream(l, o, frames)
			s.Logger.Debug("an outgoing stream ended", "peer", l.id, "stream", o.kind, "error", err)
			sleep.For(l.ctx, reopenWait)
		}
		o.free(frames)
	}
}

// await returns the next frames, or nil when ctx has ended.
func (o *outbound) await(ctx context.Context) [][]byte {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-o.wake:
		}
		if frames := o.take(); frames != nil {
			return frames
		}
	}
}

// writeStream opens a stream, and sends frames and all that follow until it breaks. It
// returns the frames that were under way, and whether any before them went out.
func (s *Service) writeStream(l *link, o *outbound, frames [][]byte) (unsent [][]byte, worked bool, err error) {
	stream, reset, err := s.open(l.ctx, l.id, o.kind)
	if err != nil {
		return frames, false, err
	}
	defer reset()
	w := bufio.NewWriter(deadlineWriter{stream})
	if o.kind == controlStream {
		writeFrame(w, (&control{instance: s.instance}).encode())
	}
	for ; frames != nil; frames, worked = o.await(l.ctx), true {
		for _, frame := range frames {
			writeFrame(w, frame)
		}
		if err := w.Flush(); err != nil {
			return frames, worked, err
		}
		o.free(frames)
	}
	return nil, worked, l.ctx.Err()
}
