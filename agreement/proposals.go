package agreement

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// proposals is the FIRSTs that a height's kept votes are or carry. A sender can bring
// in six: two in each of FIRST, SECOND and INIT.
type proposals struct {
	byHash map[chain.Hash]proposal
	best   *chain.Verified   // the lowest usable one
	open   []*chain.Verified // those below best that are not yet judged, lowest first
}

type proposal struct {
	first  *chain.Verified
	judged bool
}

func byTicket(a, b *chain.Verified) int { return a.Ticket().Compare(b.Ticket()) }

// byRank orders proposals by ticket, and one proposer's by hash.
func byRank(a, b *chain.Verified) int {
	if order := byTicket(a, b); order != 0 {
		return order
	}
	return a.Value.Compare(b.Value)
}

// consider takes in the proposal of a kept vote, if it has one.
func (p *proposals) consider(v *chain.Verified) {
	if v.Named() != nil {
		v = v.Named()
	}
	if v.Step != chain.First || p.byHash[v.Value].first != nil {
		return
	}
	p.byHash[v.Value] = proposal{first: v}
	if p.belowBest(v) {
		at, _ := slices.BinarySearchFunc(p.open, v, byRank)
		p.open = slices.Insert(p.open, at, v)
	}
}

func (p *proposals) belowBest(v *chain.Verified) bool { return p.best == nil || byRank(v, p.best) < 0 }

// unjudged returns the proposal with a hash, unless it is judged or unknown.
func (p *proposals) unjudged(hash chain.Hash) *chain.Verified {
	if known := p.byHash[hash]; !known.judged {
		return known.first
	}
	return nil
}

func (p *proposals) judge(hash chain.Hash, usable bool) {
	v := p.unjudged(hash)
	if v == nil {
		return
	}
	p.byHash[hash] = proposal{v, true}
	switch at, open := slices.BinarySearchFunc(p.open, v, byRank); {
	case open && usable:
		p.best, p.open = v, p.open[:at]
	case open:
		p.open = slices.Delete(p.open, at, at+1)
	}
}

// openAfter returns the lowest open proposal above last, which may be nil.
func (p *proposals) openAfter(last *chain.Verified) *chain.Verified {
	at := 0
	if last != nil {
		var found bool
		if at, found = slices.BinarySearchFunc(p.open, last, byRank); found {
			at++
		}
	}
	if at == len(p.open) {
		return nil
	}
	return p.open[at]
}

// ranking is a tally of FIRSTs or SECONDs, counted by ticket.
type ranking struct {
	*tally
	ranked int               // how many of the tally's votes have been looked at
	sorted []*chain.Verified // those of senders that have not equivocated, by ticket
}

// covers reports whether W senders have a ticket at or above v's.
func (r *ranking) covers(v *chain.Verified) bool {
	if !r.heard() {
		return false
	}
	if r.wildcards() >= r.quorum() { // a committee that was corrupted after it spoke
		return true
	}
	r.catchUp()
	at := len(r.sorted) - (r.quorum() - r.wildcards())
	return at >= 0 && byTicket(r.sorted[at], v) >= 0
}

func (r *ranking) catchUp() {
	for _, v := range r.votes[r.ranked:] {
		if first, second := r.of(v.Signer); v == second {
			at := slices.Index(r.sorted, first)
			r.sorted = slices.Delete(r.sorted, at, at+1)
			continue
		}
		// After its equals, since most SECONDs have one ticket.
		at, _ := slices.BinarySearchFunc(r.sorted, v, func(a, b *chain.Verified) int { return 2*byTicket(a, b) - 1 })
		r.sorted = slices.Insert(r.sorted, at, v)
	}
	r.ranked = len(r.votes)
}
