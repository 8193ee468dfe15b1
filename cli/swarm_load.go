package cli

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/textfile"
)

const (
	ownTxsInBlock = 10
	// Lines are submitted in groups, of as many as have been read, up to these limits.
	groupLines = 4096
	groupBytes = 4 << 20
)

type lineFile struct {
	lines iter.Seq2[[]byte, error]
	close func()
}

// openLines reads a regular file through once, so that a bad line is refused before
// any node starts.
func openLines(path string, stdin io.Reader) (lineFile, error) {
	if path == "-" {
		return lineFile{textfile.Lines(stdin, "standard input", chain.DefaultTxBytes), func() {}}, nil
	}
	file, err := textfile.Open(path)
	if err != nil {
		return lineFile{}, err
	}
	opened := lineFile{textfile.Lines(file, path, chain.DefaultTxBytes), func() { _ = file.Close() }}
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() && !info.IsDir() {
		return opened, nil //nolint:nilerr // reading will say what is wrong
	}
	for _, err := range textfile.Lines(file, path, chain.DefaultTxBytes) {
		if err != nil {
			opened.close()
			return lineFile{}, err
		}
	}
	if _, err = file.Seek(0, io.SeekStart); err != nil {
		opened.close()
	}
	return opened, err
}

type line struct {
	text []byte
	err  error
}

// readAhead reads in a goroutine of its own, which a silent pipe may keep until the
// process ends: nothing can interrupt that read, and Ctrl-C must not wait for it.
func readAhead(ctx context.Context, lines iter.Seq2[[]byte, error]) <-chan line {
	read := make(chan line, 256)
	go func() {
		defer close(read)
		for text, err := range lines {
			select {
			case read <- line{text, err}:
			case <-ctx.Done():
				return
			}
		}
	}()
	return read
}

// nextGroup waits for one line, and takes what follows closely. It is empty at the end.
func nextGroup(ctx context.Context, read <-chan line, most int) (group [][]byte, err error) {
	var pause <-chan time.Time
	for bytes := 0; len(group) < most && bytes < groupBytes; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-pause:
			return group, nil
		case l, open := <-read:
			if !open || l.err != nil {
				return group, l.err
			}
			if group, bytes = append(group, l.text), bytes+len(l.text); pause == nil {
				pause = time.After(swarmPoll)
			}
		}
	}
	return group, nil
}

func (s *swarm) submitLines(ctx context.Context) error {
	read := readAhead(ctx, s.lines)
	for {
		most := groupLines
		if s.crashDue() {
			most = 1 // so that the rest is committed after the crash
		}
		group, err := nextGroup(ctx, read, most)
		if err != nil || len(group) == 0 {
			return err
		}
		if err := s.spread(ctx, group); err != nil {
			return err
		}
		if err := s.crashOnce(ctx); err != nil {
			return err
		}
	}
}

// spread submits each transaction to one survivor, and equal ones to the same.
func (s *swarm) spread(ctx context.Context, txs [][]byte) error {
	shares := make([][][]byte, len(s.survivors))
	for _, tx := range txs {
		id := chain.TxID(tx)
		i := binary.BigEndian.Uint32(id[:]) % uint32(len(shares))
		shares[i] = append(shares[i], tx)
	}
	var submits errgroup.Group
	for i, share := range shares {
		submits.Go(func() error {
			_, err := s.survivors[i].Submit(ctx, share...)
			return err
		})
	}
	return submits.Wait()
}

// sampleTx returns what makes the swarm's own transactions, or nil if its application has none.
func (f *swarmFlags) sampleTx() func(n int) []byte {
	if f.app.isOwn() {
		return f.app.own.SampleTx
	}
	return func(n int) []byte { return fmt.Appendf(nil, "transaction %d of the swarm", n) }
}

func (s *swarm) ownTxs(count int) [][]byte {
	txs, sample := make([][]byte, count), s.sampleTx()
	for i := range txs {
		s.made++
		txs[i] = sample(s.made)
	}
	return txs
}

// makeBlock submits a few transactions to the next survivor in turn, and waits for them.
// If it has none, it asks for a block without any.
func (s *swarm) makeBlock(ctx context.Context) error {
	n := s.survivors[s.made/ownTxsInBlock%len(s.survivors)]
	if s.sampleTx() == nil {
		height := n.Height()
		if err := n.RequestBlock(); err != nil {
			return err
		}
		return poll(ctx, func() bool { return n.Height() > height })
	}
	ids, err := n.Submit(ctx, s.ownTxs(ownTxsInBlock)...)
	if err == nil {
		_, err = n.Wait(ctx, ids[0])
	}
	return err
}

// keepBusy makes --rate transactions a second until ctx ends. What the network cannot
// take in time is left out, not saved up.
func (s *swarm) keepBusy(ctx context.Context) error {
	const tick = 20 * time.Millisecond
	var ticks <-chan time.Time
	if s.rate > 0 {
		ticks = time.Tick(tick)
	}
	for due := 0.0; ; due -= float64(int(due)) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
		}
		due += float64(s.rate) * tick.Seconds()
		if err := s.spread(ctx, s.ownTxs(int(due))); err != nil {
			return err
		}
	}
}
