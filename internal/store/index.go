package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/coincide-bft/coincide/chain"
)

// The index is a pebble database of its own, derived from ids/. It takes in a run of
// transactions at a time, as one sorted table. A key is a generation, the first two
// bytes of an id and the run's start; its value has, for each such transaction, the
// next four bytes and its place in the run. So compactions handle few keys, and
// leave the past generations alone.
const (
	minRun    = 1 << 10
	maxRun    = 1 << 19
	buckets   = 1 << 16
	matchSize = 4 + 4
	runFile   = "run.sst"

	kindRun  kind = 'r' // generation, bucket, start → matches
	kindUpTo kind = 'u' // → the number of the first transaction that is not indexed
)

type index struct {
	db   *database
	run  uint64 // the window outlasts a run, and covers it until it is indexed
	upTo atomic.Uint64
	wake signal
	// pruned is the first generation that may have keys.
	pruned uint64
}

// openIndex starts again from nothing if the index cannot be used.
func (s *Store) openIndex() (err error) {
	if s.index, err = s.loadIndex(); err == nil {
		return nil
	}
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	s.log.Warn("the index of transactions is built again", "reason", err)
	if err := s.fs.RemoveAll(s.path(indexDir)); err != nil {
		return err
	}
	s.index, err = s.loadIndex()
	return err
}

func (s *Store) loadIndex() (*index, error) {
	db, err := openDatabase(s.fs, s.path(indexDir), indexTable, s.log)
	if err != nil {
		return nil, err
	}
	x := &index{db: db, run: uint64(min(max(s.limits.RepeatWindow/2, minRun), maxRun))}
	var upTo uint64
	data, err := db.get(kindUpTo.key())
	if data != nil {
		upTo, err = parseFixed[uint64](data)
	}
	if err == nil && upTo > s.head.Txs {
		err = fmt.Errorf("%w: it is ahead of the blocks", ErrDamaged)
	}
	if err != nil {
		return nil, errors.Join(err, db.close())
	}
	x.upTo.Store(upTo)
	return x, nil
}

func (x *index) close() error {
	if x == nil {
		return nil
	}
	return x.db.close()
}

func bucketOf(id *chain.Hash) uint64 { return uint64(binary.BigEndian.Uint16(id[:])) }
func tagOf(id *chain.Hash) uint32    { return binary.BigEndian.Uint32(id[2:]) }

// indexRun indexes the next run, if it is complete.
func (s *Store) indexRun() (more bool, err error) {
	x := s.index
	kept, err := s.firstKeptTx()
	if err != nil {
		return false, err
	}
	from := max(x.upTo.Load(), kept)
	generation := from / s.sizes.generation
	to := min(from+x.run, (generation+1)*s.sizes.generation)
	if to > s.durable.Load().Txs {
		return false, nil
	}
	if err := x.db.fuse.err(); err != nil {
		return false, fmt.Errorf("%w; the index stands still until the node is restarted", err)
	}
	// Each is a bucket, a tag and, in the order of the slice, a place in the run.
	prefixes := make([]uint64, 0, to-from)
	err = s.eachTx(from, to, func(e *txEntry) { prefixes = append(prefixes, bucketOf(&e.id)<<32|uint64(tagOf(&e.id))) })
	if errors.Is(err, ErrPruned) {
		return true, nil // pruning overtook the run
	}
	if err != nil {
		return false, err
	}
	path := s.fs.PathJoin(s.path(indexDir), runFile)
	if err := x.ingest(path, generation, from, kept/s.sizes.generation, prefixes); err != nil {
		return false, err
	}
	x.upTo.Store(to)
	return true, nil
}

// ingest adds a run, and drops the generations before oldest.
func (x *index) ingest(path string, generation, start, oldest uint64, prefixes []uint64) error {
	file, err := x.db.fuse.Create(path, anyWrite)
	if err != nil {
		return err
	}
	options := x.db.options.MakeWriterOptions(0, x.db.pebble.TableFormat())
	table := sstable.NewWriter(objstorageprovider.NewFileWritable(file), options)
	if oldest > x.pruned {
		err = table.DeleteRange(kindRun.key(x.pruned), kindRun.key(oldest))
	}
	matches, ends := sortRun(prefixes)
	for bucket, from := 0, 0; bucket < buckets && err == nil; bucket++ {
		if to := ends[bucket]; to > from {
			err, from = table.Set(kindRun.key(generation, uint64(bucket), start), matches[from:to]), to
		}
	}
	if err == nil {
		err = table.Set(kindUpTo.key(), appendFixed(nil, start+uint64(len(prefixes))))
	}
	if err := errors.Join(err, table.Close()); err != nil {
		return err
	}
	x.pruned = oldest
	return errors.Join(x.db.ingest(path), x.db.fuse.err())
}

// sortRun returns a run's matches by bucket, and where each bucket's end.
func sortRun(prefixes []uint64) (matches []byte, ends []int) {
	ends = make([]int, buckets)
	for _, prefix := range prefixes {
		ends[prefix>>32] += matchSize
	}
	total := 0
	for bucket, size := range ends {
		ends[bucket], total = total, total+size
	}
	matches = make([]byte, total)
	for i, prefix := range prefixes {
		binary.BigEndian.PutUint64(matches[ends[prefix>>32]:], prefix<<32|uint64(i))
		ends[prefix>>32] += matchSize
	}
	return matches, ends
}

// candidates returns the numbers of a generation's transactions whose ids start as
// id does, the latest first.
func (x *index) candidates(generation uint64, id *chain.Hash) (numbers []uint64, err error) {
	bucket := bucketOf(id)
	err = x.db.scan(kindRun.key(generation, bucket), kindRun.key(generation, bucket+1), func(key, matches []byte) error {
		for ; len(matches) >= matchSize; matches = matches[matchSize:] {
			if binary.BigEndian.Uint32(matches) == tagOf(id) {
				numbers = append(numbers, keyNumber(key, 2)+uint64(binary.BigEndian.Uint32(matches[4:])))
			}
		}
		return nil
	})
	slices.Reverse(numbers)
	return numbers, err
}
