package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const eventStream = "text/event-stream"

// streamRetry is how long a stream waits for a block that is being repaired, or for room.
const streamRetry = 250 * time.Millisecond

func (s *Server) getStream(w http.ResponseWriter, r *http.Request) error {
	height, err := s.streamStart(r)
	if err != nil {
		return err
	}
	leave, err := s.streams.take(r.Context(), 1)
	if err != nil {
		return err
	}
	defer leave()
	if err := s.canStream(r.Context(), height); err != nil {
		return err
	}
	if err = openStream(w, r, height); r.Method == http.MethodHead {
		return nil
	}
	for ; err == nil; height++ {
		err = s.sendBlock(r.Context(), w, height)
	}
	s.endStream(w, "", err)
	return nil
}

// openStream tells a client that named no start which one it got, so that it resumes there
// even if it is cut off before the first block. An id without data is no event.
func openStream(w http.ResponseWriter, r *http.Request, height uint64) error {
	w.Header().Set("Content-Type", eventStream)
	w.Header().Set("X-Accel-Buffering", "no")
	if r.Header.Get("Last-Event-ID") != "" || r.URL.Query().Has("from") {
		return flushText(w, "")
	}
	return flushText(w, fmt.Sprintf("id: %d\n\n", height-1))
}

func (s *Server) endStream(w http.ResponseWriter, fields string, cause error) {
	if last, err := json.Marshal(s.explain(cause)); err == nil {
		_ = sendEvent(w, fields+"event: error\n", last) // the client may be why the stream ends
	}
}

// postponeStream answers a passing refusal with a stream that ends at once, if a browser's
// EventSource may have asked: that gives up for good on any status but 200.
func (s *Server) postponeStream(w http.ResponseWriter, r *http.Request, refusal error) bool {
	if r.Pattern != streamPath || r.Method != http.MethodGet || r.Header.Get("Accept") != eventStream || !temporary(s.explain(refusal)) {
		return false
	}
	height, err := s.streamStart(r)
	if err != nil {
		return false
	}
	if openStream(w, r, height) == nil {
		s.endStream(w, "retry: 1000\n", refusal)
	}
	return true
}

func (s *Server) streamStart(r *http.Request) (uint64, error) {
	if id := r.Header.Get("Last-Event-ID"); id != "" {
		last, err := parseNumber("Last-Event-ID", id)
		return last + 1, err
	}
	if query := r.URL.Query(); query.Has("from") {
		from, err := parseNumber("from", query.Get("from"))
		return max(from, 1), err
	}
	return s.backend.Height() + 1, nil
}

// canStream finds, while there can still be a status, that the first block will never come.
func (s *Server) canStream(ctx context.Context, height uint64) error {
	if height > s.backend.Height() {
		return s.backend.Err()
	}
	endTurn, err := s.encoders.take(ctx, 1)
	if err != nil {
		return err
	}
	defer endTurn()
	if _, err := s.backend.Block(height); err != nil && !temporary(s.explain(err)) {
		return err
	}
	return nil
}

func (s *Server) sendBlock(ctx context.Context, w http.ResponseWriter, height uint64) error {
	if err := s.awaitBlock(ctx, w, height); err != nil {
		return err
	}
	for {
		body, release, err := s.prepare(ctx, s.encoders, s.blockEncoder(height))
		if err == nil {
			defer release()
			return sendEvent(w, fmt.Sprintf("id: %d\n", height), body)
		}
		if !temporary(s.explain(err)) || s.backend.Err() != nil {
			return err
		}
		select {
		case <-time.After(streamRetry):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// awaitBlock sends comments meanwhile, which keep proxies from ending the stream and
// find out a client that has gone.
func (s *Server) awaitBlock(ctx context.Context, w http.ResponseWriter, height uint64) error {
	for s.backend.Height() < height {
		beat, cancel := context.WithTimeout(ctx, s.limits.heartbeat)
		err := s.backend.Reach(beat, height)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			err = flushText(w, ": waiting\n\n")
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func sendEvent(w http.ResponseWriter, fields string, data []byte) error {
	if _, err := io.WriteString(w, fields+"data: "); err != nil {
		return err
	}
	if _, err := w.Write(data); err != nil {
		return err
	}
	return flushText(w, "\n\n")
}

func flushText(w http.ResponseWriter, text string) error {
	if _, err := io.WriteString(w, text); err != nil {
		return err
	}
	return http.NewResponseController(w).Flush()
}
