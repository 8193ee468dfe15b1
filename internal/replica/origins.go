package replica

import (
	"math/bits"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// Each suspension is four times as long as the one before, until the origin has given
	// no cause for the longest.
	firstSuspension   = 2 * time.Second
	longestSuspension = 10 * time.Minute
	// maxLag bounds how long a suspended origin's batch waits after W hold it.
	maxLag = 2 * time.Second
	// lateMargin keeps the noise in very short heights from counting as lateness.
	lateMargin = 5 * time.Millisecond

	// An origin that leaves it to others to pass its batches on gets less of each block once
	// they have passed on more than forwardRate, for longer than forwardBurst.
	forwardRate  = 1 << 20 // bytes a second
	forwardBurst = 2 * time.Second
	maxRation    = 8 * time.Second

	// recentHeights is how many certificates show who takes part.
	recentHeights = 16
	// settlingIn is how long after linking a peer is expected to lack batches.
	settlingIn = 2 * time.Second
)

// origins is what the members' batches have done to this node's heights.
type origins struct {
	records map[chain.PublicKey]*originRecord
	usual   time.Duration             // for a height in which no batch was asked for
	signers [recentHeights]memberBits // of the last certificates
}

type originRecord struct {
	suspendedUntil time.Time
	length         time.Duration // of the last suspension
	lag            time.Duration // by which its batches have made heights late
	forwardedUntil time.Time     // when what was passed on is made up for, at forwardRate
}

// memberBits is some members of a set in which all are linked.
type memberBits uint64

// forwarded is an origin's batches that were asked for in one height.
type forwarded struct {
	origin chain.PublicKey
	askers memberBits
	bytes  int
}

func (o *origins) record(origin chain.PublicKey) *originRecord {
	if o.records[origin] == nil {
		if o.records == nil {
			o.records = map[chain.PublicKey]*originRecord{}
		}
		o.records[origin] = new(originRecord)
	}
	return o.records[origin]
}

// suspended reports whether an origin has lost its allowance, and its lag if so.
func (o *origins) suspended(origin chain.PublicKey, now time.Time) (lag time.Duration, suspended bool) {
	if rec := o.records[origin]; rec != nil && now.Before(rec.suspendedUntil) {
		return rec.lag, true
	}
	return 0, false
}

// rationedUntil returns the time until which an origin gets only a little of each block.
func (o *origins) rationedUntil(origin chain.PublicKey) time.Time {
	if rec := o.records[origin]; rec != nil {
		return rec.forwardedUntil.Add(-forwardBurst)
	}
	return time.Time{}
}

func (o *origins) suspend(origin chain.PublicKey, now time.Time, lag time.Duration) {
	rec := o.record(origin)
	switch {
	case now.Sub(rec.suspendedUntil) > longestSuspension:
		rec.length = firstSuspension
	case now.Before(rec.suspendedUntil):
		lag += rec.lag // that was not enough
	default:
		rec.length = min(4*rec.length, longestSuspension)
	}
	rec.suspendedUntil, rec.lag = now.Add(rec.length), min(lag, maxLag)
}

// A heightEnd is how a height went.
type heightEnd struct {
	height    uint64
	took      time.Duration
	signers   memberBits // of its certificate
	self      memberBits
	quorum    int
	forwarded []forwarded
}

// endHeight holds it against an origin that its batches were asked for, if the chain could
// not do without those who asked. A faulty member can ask for anything, and a slow one
// will; but while a quorum of others takes part, that costs no origin anything.
func (o *origins) endHeight(now time.Time, end heightEnd) {
	o.signers[end.height%recentHeights] = end.signers
	var active memberBits
	for _, signers := range o.signers {
		active |= signers
	}
	blamed := false
	for _, f := range end.forwarded {
		if f.askers&end.self == 0 && bits.OnesCount64(uint64(active&^f.askers)) >= end.quorum {
			continue
		}
		rec := o.record(f.origin)
		debt := max(rec.forwardedUntil.Sub(now), 0) + time.Duration(f.bytes)*time.Second/forwardRate
		if rec.forwardedUntil, blamed = now.Add(min(debt, forwardBurst+maxRation)), true; end.took > o.usual+o.usual/2+lateMargin {
			o.suspend(f.origin, now, end.took-o.usual)
		}
	}
	switch {
	case blamed:
	case o.usual == 0:
		o.usual = end.took
	default:
		o.usual += (min(end.took, 2*o.usual) - o.usual) / 4
	}
}

// noteForwarded follows a batch that a member, perhaps this node, had to ask for. The peer
// is the one that should have got it from its origin, or sent it here. A committed batch
// counts for nothing, since any proposer can name one.
func (r *Replica) noteForwarded(b *chain.Batch, asker int, p *peer) {
	h := r.height
	if !r.roster.FullMesh || r.spent(wire.HaveOf(b)) || p != nil && r.out.now.Sub(p.linkedAt) < settlingIn {
		return
	}
	i := slices.IndexFunc(h.forwarded, func(f forwarded) bool { return f.origin == b.Origin() })
	if i < 0 {
		i, h.forwarded = len(h.forwarded), append(h.forwarded, forwarded{origin: b.Origin()})
	}
	h.forwarded[i].askers |= 1 << asker
	h.forwarded[i].bytes += b.Size()
}

func (r *Replica) judgeOrigins(took time.Duration) {
	h := r.height
	end := heightEnd{height: h.number, took: took, self: 1 << h.voter.Index(), quorum: r.committee().W, forwarded: h.forwarded}
	for _, vote := range h.decision.Certificate.Votes {
		end.signers |= 1 << vote.Signer
	}
	r.origins.endHeight(r.out.now, end)
}
