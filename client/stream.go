package client

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/sleep"
)

// silenceTime is four of the server's heartbeats.
const silenceTime = time.Minute

var errCut = errors.New("the stream of blocks was cut off")

// Blocks yields each block from a height on, with no gap, and waits for those to come. It resumes
// a stream that is cut off. It ends only with an error, or when the loop over it does: when ctx ends,
// when the node stops, or with [ErrPruned].
func (c *Client) Blocks(ctx context.Context, from uint64) iter.Seq2[*chain.Block, error] {
	return func(yield func(*chain.Block, error) bool) {
		for next := max(from, 1); ; {
			err := c.stream(ctx, next, func(b *chain.Block) bool {
				next++
				return yield(b, nil)
			})
			if err == nil {
				return
			}
			if errors.Is(err, errCut) && !c.singleTry && sleep.For(ctx, slowestRetry) {
				continue
			}
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			yield(nil, err)
			return
		}
	}
}

// stream reads one connection's events. It returns nil if take has had enough.
func (c *Client) stream(ctx context.Context, next uint64, take func(*chain.Block) bool) error {
	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	silent := func() { hangUp(fmt.Errorf("%s has said nothing for %v", c.base.Redacted(), silenceTime)) }
	response, err := retry(ctx, c, func() (*http.Response, error) {
		defer time.AfterFunc(silenceTime, silent).Stop()
		return c.open(ctx, c.reading("/v1/stream", fmt.Sprint("from=", next)))
	})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if !strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return c.notANode()
	}
	for failed, data := range events(watchedReader{response.Body, silent}) {
		if failed {
			return c.lastWords(data)
		}
		b, err := chain.ParseBlock(data)
		if err != nil || b.Height != next {
			return errors.Join(fmt.Errorf("%w: its stream lacks block %d", c.notANode(), next), err)
		}
		if next++; !take(b) {
			return nil
		}
	}
	return errCut
}

// events yields the data of each whole event, which a node writes on one line, and whether it is
// named error.
func events(r io.Reader) iter.Seq2[bool, []byte] {
	return func(yield func(bool, []byte) bool) {
		lines := bufio.NewScanner(r)
		lines.Buffer(nil, maxAnswerBytes)
		var failed bool
		var data []byte
		for lines.Scan() {
			switch field, value, _ := bytes.Cut(lines.Bytes(), []byte(": ")); {
			case string(field) == "event":
				failed = string(value) == "error"
			case string(field) == "data":
				data = bytes.Clone(value)
			case len(lines.Bytes()) == 0:
				if data != nil && !yield(failed, data) {
					return
				}
				failed, data = false, nil
			}
		}
	}
}

// lastWords turns the event with which a node ends a stream into an error.
func (c *Client) lastWords(data []byte) error {
	why := &Error{Status: http.StatusServiceUnavailable}
	if json.Unmarshal(data, why) != nil || why.Message == "" {
		return c.notANode()
	}
	if why.Oldest > 0 {
		why.Status = http.StatusNotFound
	}
	return why
}

// A watchedReader notices a dead connection. The time between reads, which is the caller's, does not count.
type watchedReader struct {
	io.Reader
	silent func()
}

func (w watchedReader) Read(p []byte) (int, error) {
	defer time.AfterFunc(silenceTime, w.silent).Stop()
	return w.Reader.Read(p)
}
