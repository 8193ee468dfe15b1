package replica

import (
	"fmt"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// lastWordWait is how long a linked peer that has not answered, or that claims a later epoch,
	// holds up the choice of a snapshot. A proof that comes later still undoes the choice.
	lastWordWait = 2 * time.Second
	redialEvery  = 4 * time.Second // for one member, so that those who are down do not take every turn
	deadEndWait  = 10 * time.Second
	dialEvery    = 250 * time.Millisecond
)

// A lineage is the member sets from the node's own on, each certified by the one before.
type lineage struct {
	eras    []era
	latest  *Roster       // of the newest
	grown   time.Time     // when the last was added
	trusted *chain.Header // of Config.Trust, once a peer has given it
}

type era struct {
	*chain.Verifier
	hash  chain.Hash
	after uint64       // the height before its first, or the node's tip
	proof *chain.Block // at that height; nil for the node's own set
	guide *supplier    // who gave that
}

func (j *joiner) startLineage() {
	vf := j.state.Current()
	j.eras, j.latest = []era{{Verifier: vf, hash: vf.Set().Hash(), after: j.state.Tip().Height}}, j.roster
	j.changedSet()
}

// changedSet voids all that rested on the word of the set before.
func (j *joiner) changedSet() {
	j.grown, j.out.Reach, j.hedges[wire.ForEpochEnd] = j.out.now, true, hedge{}
	j.cancel(func(a *ask) bool { return a.Kind == wire.ForEpochEnd })
	j.nextDial = j.out.now.Add(dialEvery) // once the network admits the members
	j.giveUp()
	for _, s := range j.suppliers {
		s.dissents = false
	}
}

func (j *joiner) newest() *era { return &j.eras[len(j.eras)-1] }

// eraAt returns the set that certifies a height after the node's tip.
func (j *joiner) eraAt(height uint64) *era {
	i := len(j.eras) - 1
	for i > 0 && j.eras[i].after >= height {
		i--
	}
	return &j.eras[i]
}

func (j *joiner) ahead(s *supplier) bool {
	return s.offer != nil && s.offer.Epoch > j.newest().Set().Epoch && !s.dissents
}

// contradicts reports whether a peer stands on other member sets than the verified ones.
func (j *joiner) contradicts(s *supplier) bool {
	if s.offer == nil {
		return false
	}
	at := s.offer.Epoch - j.eras[0].Set().Epoch // an earlier epoch wraps around
	return s.dissents || at < uint64(len(j.eras)) && j.eras[at].hash != s.offer.Set
}

func (j *joiner) concurs(s *supplier) bool { return s.offer != nil && !j.ahead(s) && !j.contradicts(s) }

func (j *joiner) count(ids []wire.Peer, holds func(*supplier) bool) (count int) {
	for _, id := range ids {
		if s := j.suppliers[id]; s != nil && holds(s) {
			count++
		}
	}
	return count
}

func (j *joiner) contactsNeeded() int { return len(j.cfg.Contacts) - len(j.cfg.Contacts)/3 }

// followSets asks for the block that ended the newest epoch, if any peer claims a later one. The
// operator's contacts are asked first. If it has gone astray it begins anew, with other peers.
func (j *joiner) followSets() {
	if len(j.eras) > 1 && j.astray() {
		for _, e := range j.eras[1:] {
			if !e.guide.resting(j.out.now) {
				e.guide.blame(j.out.now)
			}
		}
		j.startLineage()
	}
	if j.epoch() > j.newest().Set().Epoch {
		j.startLineage() // block sync has got further
	}
	if j.count(j.cfg.Contacts, func(s *supplier) bool { return s.offer != nil }) < j.contactsNeeded() && !j.out.due(j.began.Add(lastWordWait)) {
		return
	}
	guides := j.linked(j.ahead)
	contacts := slices.DeleteFunc(slices.Clone(guides), func(s *supplier) bool { return !slices.Contains(j.cfg.Contacts, s.id) })
	if len(contacts) > 0 && !j.out.due(j.grown.Add(hedgeWait)) {
		guides = contacts
	}
	newest := j.newest()
	j.askOne(j.idle(guides), Ask{Request: wire.Request{Kind: wire.ForEpochEnd, Number: newest.Set().Epoch}, Verifier: newest.Verifier})

	if trust := j.pendingTrust(); trust != nil && j.trusted == nil {
		answered := j.linked(func(s *supplier) bool { return s.offer != nil })
		j.askOne(j.idle(answered), Ask{Request: wire.Request{Kind: wire.ForHeader, Number: trust.Height}})
	}
}

func (j *joiner) takeEnd(a *ask, b *chain.Block) {
	if b.NewSet == nil || b.Height <= j.newest().after {
		j.takeFalseEnd(a.to, fmt.Errorf("block %d did not end epoch %d", b.Height, a.Number))
		return
	}
	vf := chain.NewVerifier(j.cfg.Join.Genesis, b.NewSet)
	if err := vf.Rules().Known(); err != nil {
		if len(j.cfg.Contacts) == 0 || slices.Contains(j.cfg.Contacts, a.to.id) {
			j.fail(err)
		}
		a.to.dissents = true // old keys can certify any rules, so a contact must show them
		return
	}
	j.settle(a)
	j.eras, j.status.Moved = append(j.eras, era{vf, b.NextSet, b.Height, b, a.to}), j.out.now
	known := slices.Concat(j.latest.Members, j.latest.Guests)
	j.latest = j.cfg.Directory.rosterOf(b.NewSet)
	j.latest.Guests = slices.DeleteFunc(known, j.latest.Has)
	j.changedSet()
}

// takeFalseEnd bans a peer only if the set is the node's own. Any other may be the false one.
func (j *joiner) takeFalseEnd(from *supplier, lie error) {
	if len(j.eras) == 1 {
		j.ban(from, lie)
	} else {
		from.dissents = true
	}
}

// pendingTrust returns the trusted block, unless the node's own history has come so far.
func (j *joiner) pendingTrust() *chain.Checkpoint {
	if trust := j.cfg.Trust; trust != nil && trust.Height > j.state.Tip().Height {
		return trust
	}
	return nil
}

func (j *joiner) takeTrusted(a *ask, h *chain.Header) {
	if h.Hash() != j.cfg.Trust.Hash || h.Height != j.cfg.Trust.Height {
		a.to.blame(j.out.now)
		j.status.Refusal = fmt.Errorf("%w: a peer has another block than %v", ErrUntrusted, j.cfg.Trust)
		return
	}
	j.settle(a)
	j.trusted, j.status.Refusal = h, nil
}

// trustFits reports whether the trusted block names the set that was verified for the height
// after it. The newest set then descends from the trusted one.
func (j *joiner) trustFits() bool {
	return j.trusted != nil && j.eraAt(j.trusted.Height+1).hash == j.trusted.NextSet
}

// astray reports whether the verified sets may be the work of old keys, who can certify another
// end of their epoch. Contacts or the trusted block show that. So does a dead end short of what
// the node knows of, if some peer contradicts it.
func (j *joiner) astray() bool {
	epoch, unfit := j.newest().Set().Epoch, j.pendingTrust() != nil && j.trusted != nil && !j.trustFits()
	if j.count(j.cfg.Contacts, j.contradicts) > len(j.cfg.Contacts)/3 || unfit && epoch > j.trusted.Epoch {
		return true
	}
	return (unfit || epoch < j.cfg.KnownEpoch) && len(j.linked(j.contradicts)) > 0 && j.out.due(j.grown.Add(deadEndWait))
}

// noteTrust records that the trusted block was checked, if the node is about to skip it.
func (j *joiner) noteTrust(height uint64, then func()) {
	if trust := j.pendingTrust(); trust != nil && trust.Height <= height {
		j.out.write(record.Write{Trusted: trust}, nil)
	}
	j.out.afterWrites(then)
}

// sureOfSet reports whether the node has heard from all who might know of a later set than the
// newest that it has verified. If not, the status says who is missing.
func (j *joiner) sureOfSet() bool {
	s, set := &j.status, j.newest().Set()
	s.Dissenters = j.count(j.cfg.Contacts, j.contradicts)
	lacks := func(stage JoinStage, have, need int) bool {
		s.Stage, s.Have, s.Need = stage, have, need
		return have < need
	}
	switch {
	case lacks(AwaitingContacts, j.count(j.cfg.Contacts, j.concurs), j.contactsNeeded()):
	case lacks(AwaitingEpoch, int(set.Epoch), int(j.cfg.KnownEpoch)):
	case j.pendingTrust() != nil && !j.trustFits():
		s.Stage = AwaitingTrust
	case j.latest.FullMesh && j.latest.Has(j.cfg.Self) && lacks(AwaitingMembers, 1+j.count(j.latest.Members, j.concurs), set.Committee.N-set.Committee.F):
	default:
		s.Stage, s.Have, s.Need = AwaitingVouchers, 0, set.Committee.F+1
		undecided := j.linked(func(s *supplier) bool { return s.offer == nil || j.ahead(s) })
		return len(undecided) == 0 || j.out.due(j.grown.Add(lastWordWait))
	}
	return false
}

// dial has the newest members dialled. A node may have links to only a few, and those
// that it was not made to keep are closed after a while. Of a large set it needs no more than
// vouch for a snapshot; while it fetches, it goes on slowly to keep their offers fresh.
func (j *joiner) dial() {
	members, count, period := j.latest.Members, dialsAtOnce, dialEvery
	if j.chosen != nil && !j.latest.FullMesh {
		count, period = 1, 4*dialEvery
	}
	if !j.out.every(&j.nextDial, period) {
		return
	}
	for start, i := j.cfg.Rand.IntN(len(members)), 0; i < len(members) && count > 0; i++ {
		id := members[(start+i)%len(members)]
		if s := j.supplier(id); id != j.cfg.Self && (j.latest.FullMesh || !j.peers.isLinked(id)) && !j.out.now.Before(s.nextDial) {
			j.out.Dial, count, s.nextDial = append(j.out.Dial, id), count-1, j.out.now.Add(redialEvery)
		}
	}
}
