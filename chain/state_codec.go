package chain

import (
	"maps"
	"slices"
)

// Encode returns the state's binary form. Equal states have equal encodings.
func (s *State) Encode() []byte {
	w := make(writer, 0, 1024).u64(s.tip.Height).hash(s.tip.Hash)
	// The sets that are the genesis's, or the one before, are left out.
	w = w.optionalSet(s.current.set, s.current.set.Epoch > 0).optionalSet(s.next.set, s.next != s.current)
	w = w.optionalSet(s.pending, s.pending != nil).num(s.tickets).num(len(s.sequences))
	for _, origin := range sortedKeys(s.sequences) {
		w = w.raw(origin[:]).u64(s.sequences[origin])
	}
	w = w.num(len(s.approvals))
	for _, member := range slices.Sorted(maps.Keys(s.approvals)) {
		w = w.num(member).u64(s.approvals[member].counter).hash(s.approvals[member].change)
	}
	w = w.num(len(s.changes))
	for _, id := range slices.SortedFunc(maps.Keys(s.changes), Hash.Compare) {
		w = w.set(s.changes[id])
	}
	w = w.num(len(s.ends))
	for _, height := range s.ends {
		w = w.u64(height)
	}
	w = w.num(len(s.past))
	for _, key := range s.past {
		w = w.raw(key[:])
	}
	if len(s.apart.consents) > 0 || s.time != 0 { // the first release's form ends before it
		w = w.apartTally(&s.apart)
	}
	if s.time != 0 {
		w = w.u64(uint64(s.time))
	}
	return w
}

// ParseState undoes [State.Encode] for a state of g's chain.
func ParseState(g *Genesis, data []byte) (*State, error) {
	return parse("chain state", data, func(r *reader) *State {
		s := NewState(g)
		s.tip = Checkpoint{r.u64(), r.hash()}
		if r.flag() {
			s.current = s.current.forSet(r.set())
		}
		if s.next = s.current; r.flag() {
			s.next = s.current.forSet(r.set())
		}
		if r.flag() {
			s.pending = r.set()
		}
		s.tickets, s.approvals, s.changes = r.num(), map[int]liveApproval{}, map[Hash]*Set{}
		for range r.count(40) {
			origin := r.key()
			s.sequences[origin] = r.u64()
		}
		for range r.count(44) {
			member := r.num()
			s.approvals[member] = liveApproval{r.u64(), r.hash()}
		}
		for _, set := range list(r, minMemberBytes, (*reader).set) {
			s.changes[set.Hash()] = set
		}
		s.ends, s.past = list(r, 8, (*reader).u64), list(r, 32, (*reader).key)
		if !r.rest.Empty() {
			s.apart = r.apartTally()
		}
		if !r.rest.Empty() {
			s.time = int64(r.u64())
			r.check(s.time > 0)
		}
		return s
	})
}

func (w writer) optionalSet(s *Set, present bool) writer {
	if w = w.flag(present); present {
		return w.set(s)
	}
	return w
}
