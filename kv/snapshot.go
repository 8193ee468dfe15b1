package kv

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// A snapshot is this mark, the number of keys, and then each key and its value in the order of
// the keys. A number is a uvarint, and a key or a value has its length before it.
const snapshotMark = "kv/1\n"

const bufferBytes = 64 << 10

// Snapshot implements [node.Snapshotter]. It copies nothing: the frozen state shares its memory
// with the live one, but for what is set meanwhile.
func (s *Store) Snapshot(context.Context) (func(io.Writer) error, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	frozen := s.values.Copy()
	return func(w io.Writer) error { return writeSnapshot(w, frozen) }, nil
}

func writeSnapshot(to io.Writer, values *tree) error {
	w := bufio.NewWriterSize(to, bufferBytes) // which repeats its first error
	_, _ = w.Write(binary.AppendUvarint([]byte(snapshotMark), uint64(values.Len())))
	for key, value := range values.Scan {
		for _, field := range [...]string{key, value} {
			_, _ = w.Write(binary.AppendUvarint(w.AvailableBuffer(), uint64(len(field))))
			if _, err := w.WriteString(field); err != nil {
				return err
			}
		}
	}
	return w.Flush()
}

// Restore implements [node.Snapshotter]. After an error the store is as it was.
func (s *Store) Restore(ctx context.Context, height uint64, digest chain.Hash, snapshot io.Reader) error {
	r := snapshotReader{Reader: bufio.NewReaderSize(snapshot, bufferBytes)}
	values, err := r.values(ctx)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return fmt.Errorf("reading the snapshot of %s: %w", Name, err)
	}
	s.replace(values, height, digest)
	return nil
}

type snapshotReader struct {
	*bufio.Reader
	scratch []byte
}

func (r *snapshotReader) values(ctx context.Context) (*tree, error) {
	if mark, err := r.text(uint64(len(snapshotMark))); err != nil {
		return nil, err
	} else if mark != snapshotMark {
		return nil, fmt.Errorf("it starts with %q, not %q", mark, snapshotMark)
	}
	count, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	values, last := new(tree), ""
	for range count {
		key, err := r.field()
		if err != nil {
			return nil, err
		}
		if key <= last {
			return nil, fmt.Errorf("the key %.40q is out of order", key)
		}
		value, err := r.field()
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		values.Load(key, value)
		last = key
	}
	if _, err := r.ReadByte(); err == nil {
		return nil, errors.New("it goes on after its last key")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return values, nil
}

func (r *snapshotReader) field() (string, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return "", err
	}
	return r.text(size)
}

// text takes memory only for bytes that arrive, whatever size is claimed.
func (r *snapshotReader) text(size uint64) (string, error) {
	for r.scratch = r.scratch[:0]; uint64(len(r.scratch)) < size; {
		have := len(r.scratch)
		more := int(min(size-uint64(have), bufferBytes))
		r.scratch = slices.Grow(r.scratch, more)[:have+more]
		if _, err := io.ReadFull(r, r.scratch[have:]); err != nil {
			return "", err
		}
	}
	return string(r.scratch), nil
}
