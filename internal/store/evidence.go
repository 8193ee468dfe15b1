package store

import (
	"bytes"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/chain"
)

// maxEvidence is how much evidence is kept against a member in an epoch.
const maxEvidence = 16

func (s *Store) putEvidence(c *change, e chain.Evidence) error {
	signer := uint64(e.Signer)
	member := kindEvidence.key(e.Epoch, signer)
	held := slices.DeleteFunc(slices.Clone(c.evidence), func(key []byte) bool { return !bytes.HasPrefix(key, member) })
	err := s.db.scan(member, kindEvidence.key(e.Epoch, signer+1), func(key, _ []byte) error {
		held = append(held, bytes.Clone(key))
		return nil
	})
	key := kindEvidence.key(e.Epoch, signer, e.Height, uint64(e.Round), uint64(e.Step))
	if len(held) < maxEvidence && !slices.ContainsFunc(held, func(other []byte) bool { return bytes.Equal(key, other) }) {
		c.evidence = append(c.evidence, key)
		c.set(key, e.Encode())
	}
	return err
}

// Evidence returns all that is kept, by epoch, member and slot.
func (s *Store) Evidence() ([]chain.Evidence, error) {
	var all []chain.Evidence
	err := s.view(func(records pebble.Reader, _ head) error {
		return scan(records, kindEvidence.key(), kindEvidence.end(), func(_, value []byte) error {
			e, err := chain.ParseEvidence(value)
			all = append(all, e)
			return damaged(err)
		})
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

// view reads records/ as it was between two commits. After a failed one there is no
// such view, since pebble may hold what the disk does not.
func (s *Store) view(read func(pebble.Reader, head) error) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	s.writing.Lock()
	snapshot, at, failed := s.db.pebble.NewSnapshot(), s.head, s.failed
	s.writing.Unlock()
	defer snapshot.Close()
	if failed != nil {
		return failed
	}
	return read(snapshot, at)
}
