package store

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

const startAgain = "restore a backup, or empty the folder and let the node sync"

// load does the work of Open.
func (s *Store) load(indexed bool) (err error) {
	if s.lock, err = s.acquire(); err != nil {
		return err
	}
	if err := s.claim(s.id); err != nil {
		return err
	}
	if s.db, err = openDatabase(s.fs, s.path(recordsDir), recordsTable, s.log); err != nil {
		return err
	}
	if s.head, err = readHead(s.db); err != nil {
		return err
	}
	s.durable.Store(new(s.head))
	s.blocks, s.ids = s.stream(blocksDir, kindBlocksTail), s.stream(idsDir, kindIDsTail)
	for _, step := range []func() error{
		func() error { return s.blocks.resume(s.db, s.head.Bytes) },
		func() error { return s.ids.resume(s.db, s.head.Txs*entrySize) },
		func() error { return s.digests.load(s.db, s.limits.DigestLag) },
		s.loadUncommitted,
		s.checkComplete,
		s.checkWitness,
		s.loadWindow,
		s.loadSnapshots,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	if indexed {
		return s.openIndex()
	}
	return nil
}

func readHead(db *database) (head, error) {
	data, err := db.get(kindHead.key())
	if err != nil || data == nil {
		return head{Oldest: 1, Guard: record.Guard{Recovering: true}}, err
	}
	return parseFixed[head](data)
}

// checkComplete finds what pebble passes over: it takes a damaged manifest for a
// torn one, and then lacks whole tables although its log, with the head, is sound.
func (s *Store) checkComplete() (err error) {
	if found := s.open.count(); found != s.head.Open {
		return fmt.Errorf("the record of the node's votes in %s is %w: it has %d votes, bodies and batches in place of %d; %s",
			s.path(recordsDir), ErrDamaged, found, s.head.Open, startAgain)
	}
	if s.head.Height > 0 {
		_, err = s.blockEntry(s.head.Height)
	}
	return err
}

// checkWitness bears the loss of the last commit, which a cut log looks like. Its
// votes may have been sent, though, so the store is then recovering.
func (s *Store) checkWitness() error {
	var seen uint64
	var err error
	switch s.witness, seen, err = s.openWitness(); {
	case err != nil || seen <= s.head.Commits:
		return err
	case seen > s.head.Commits+1:
		return fmt.Errorf("the record of the node's votes in %s is %w: its last %d writes are lost; %s",
			s.path(recordsDir), ErrDamaged, seen-s.head.Commits, startAgain)
	}
	s.log.Warn("the last write to the store is lost; the node will ask its peers for its own votes before it votes", "folder", s.dir)
	err = s.update(func(c *change) error {
		s.head.Guard.Recovering = true
		c.set(kindHead.key(), nil) // so that there is a commit, even if it was recovering already
		return nil
	})
	if err != nil {
		return err
	}
	return s.fs.RemoveAll(s.path(indexDir)) // it may cover the lost block
}

func (s *Store) loadUncommitted() error {
	s.open = newUncommitted()
	return walkUncommitted(s.db.pebble, s.head.Height, uncommittedVisitor{
		batch: func(b pendingBatch) error { s.open.batches[b.ID] = b.At; return nil },
		vote: func(height, serial uint64, _ chain.Vote) {
			h := s.open.height(height)
			h.votes = append(h.votes, serial)
		},
		body: func(height, serial uint64, body chain.Body) { s.open.height(height).bodies[body.Root()] = serial },
	})
}

type uncommittedVisitor struct {
	batch func(pendingBatch) error
	vote  func(height, serial uint64, vote chain.Vote)
	body  func(height, serial uint64, body chain.Body)
}

func walkUncommitted(records pebble.Reader, last uint64, visit uncommittedVisitor) error {
	err := scan(records, kindBatch.key(), kindBatch.end(), func(_, value []byte) error {
		b, err := parseFixed[pendingBatch](value)
		if err != nil {
			return err
		}
		return visit.batch(b)
	})
	if err != nil {
		return fmt.Errorf("a batch that is in no block yet: %w", err)
	}
	err = cmp.Or(
		scan(records, kindVote.key(last+1), kindVote.end(), func(key, value []byte) error {
			vote, err := chain.ParseVote(value)
			visit.vote(keyNumber(key, 0), keyNumber(key, 1), vote)
			return damaged(err)
		}),
		scan(records, kindBody.key(last+1), kindBody.end(), func(key, value []byte) error {
			body, err := chain.ParseBody(value)
			visit.body(keyNumber(key, 0), keyNumber(key, 1), body)
			return damaged(err)
		}),
	)
	if err != nil {
		return fmt.Errorf("the record of the node's votes: %w", err)
	}
	return nil
}

// Recover reads what is not final yet. Damage to any of it is an error.
func (s *Store) Recover() (record.Recovered, error) {
	var out record.Recovered
	var votes []numbered[chain.Vote]
	var bodies []numbered[chain.Body]
	r := s.blocks.reader()
	defer r.close()
	err := s.view(func(records pebble.Reader, at head) error {
		out.Guard = at.Guard
		err := scan(records, kindState.key(), kindState.end(), func(_, state []byte) error { out.State = state; return nil })
		trustErr := scan(records, kindTrusted.key(), kindTrusted.end(), func(_, value []byte) (err error) {
			out.Trusted, err = parseFixed[chain.Checkpoint](value)
			return err
		})
		return cmp.Or(err, trustErr, walkUncommitted(records, at.Height, uncommittedVisitor{
			batch: func(pending pendingBatch) error {
				b, err := r.batch(pending.At)
				out.Batches = append(out.Batches, b)
				return err
			},
			vote: func(_, serial uint64, v chain.Vote) { votes = append(votes, numbered[chain.Vote]{serial, v}) },
			body: func(_, serial uint64, b chain.Body) { bodies = append(bodies, numbered[chain.Body]{serial, b}) },
		}))
	})
	if err != nil {
		return record.Recovered{}, fmt.Errorf("reading %s: %w", s.dir, err)
	}
	out.Votes, out.Bodies = inOrder(votes), inOrder(bodies)
	return out, nil
}

type numbered[T any] struct {
	serial uint64
	item   T
}

func inOrder[T any](all []numbered[T]) (items []T) {
	slices.SortFunc(all, func(a, b numbered[T]) int { return cmp.Compare(a.serial, b.serial) })
	for _, n := range all {
		items = append(items, n.item)
	}
	return items
}
