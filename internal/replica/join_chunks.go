package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	chunkPeers = 4 // asked at once, not counting those that are late
	maxRuns    = 16
	firstRun   = 2 // chunks asked of a peer whose pace is not known; otherwise those of spanTime

	// The one member that has a varying part may take ownerGrace, and for each chunk syncSlack
	// times what the fastest other peer takes, within these bounds. That doubles whenever it
	// has been dropped.
	ownerGrace                     = 2 * time.Second
	leastOwnerPace, usualOwnerPace = 100 * time.Millisecond, time.Second
)

// A download is the chosen snapshot, and what has come of it.
type download struct {
	wire.Listing // its shared part
	block        *chain.Block
	since        time.Time // it has lacked only a manifest
	manifest     *snapshot.Manifest
	have         []bool // by chunk; nil until the driver has said
	first        int    // chunk that is lacking
	bytes        uint64
	owner        *supplier // who gave the manifest
	deadline     time.Time // for the owner's next chunk, if the application's part varies
	installing   bool
}

func (d *download) add(chunk int) {
	if !d.have[chunk] {
		d.have[chunk], d.bytes = true, d.bytes+uint64(d.manifest.ChunkSize(chunk))
	}
	for d.first < len(d.have) && d.have[d.first] {
		d.first++
	}
}

// servedBy returns the number of chunks, from the first on, that a source has.
func (d *download) servedBy(s *supplier) int {
	if d.Varies && s != d.owner {
		return len(d.manifest.Node.Chunks)
	}
	return len(d.have)
}

// gap returns the first chunks before end that are lacking and in none of the runs, up to most.
func (d *download) gap(runs []*ask, end, most int) (first, count int) {
	wanted := func(chunk int) bool {
		return !d.have[chunk] && !slices.ContainsFunc(runs, func(a *ask) bool { return a.next <= chunk && chunk < a.First+a.Count })
	}
	for first = d.first; first < end && !wanted(first); {
		first++
	}
	for count < most && first+count < end && wanted(first+count) {
		count++
	}
	return first, count
}

// fetch gets the chosen snapshot's block, then its manifest, and then its chunks.
func (j *joiner) fetch(sure bool) {
	if c := j.chosen; c.have != nil && c.Varies && c.first < len(c.have) {
		j.mindOwner()
	}
	c, s := j.chosen, &j.status
	sources := j.sourcesOf(c.Listing)
	s.Height, s.Done, s.Total, s.Sources = c.Block.Height, c.bytes, c.NodeBytes+c.AppBytes, len(sources)
	if c.manifest != nil {
		s.Total = c.manifest.Size()
	}
	switch {
	case c.block == nil:
		j.askForBlock(sources)
	case c.manifest == nil:
		j.askForManifest()
	case c.have == nil:
	case c.first < len(c.have):
		j.askForChunks(sources)
	case !sure:
		return // the status says who must yet be heard
	default:
		j.install()
		return
	}
	s.Stage = Fetching
}

// Downloading answers [Effects.Download] with the chunks that are not on disk. It also
// answers [Effects.Install] if some have been damaged since.
func (r *Replica) Downloading(m *snapshot.Manifest, missing []int) {
	if r.joiner == nil || r.joiner.chosen == nil || r.joiner.chosen.manifest != m {
		return
	}
	c := r.joiner.chosen
	c.first, c.bytes, c.installing = 0, 0, false
	lacks := make([]bool, m.Chunks())
	for _, chunk := range missing {
		lacks[chunk] = true
	}
	c.have, c.deadline, r.cfg.Join.Resume = make([]bool, len(lacks)), r.out.now.Add(ownerGrace+r.joiner.ownerPace()), m
	for chunk := range lacks {
		if !lacks[chunk] {
			c.add(chunk)
		}
	}
}

// late reports whether an idle peer should have been given a run's chunks. That goes by the idle
// peer's pace alone, so that a slow one cannot move its own deadline.
func (j *joiner) late(a *ask, idle *supplier) bool {
	allowed := syncSlack * (idle.delay + time.Duration(a.next-a.First+1)*idle.pace)
	return j.out.due(a.began.Add(syncGrace + allowed))
}

// askForChunks drops the runs that others have overtaken, and starts new ones.
func (j *joiner) askForChunks(sources []*supplier) {
	c := j.chosen
	for _, a := range j.open(wire.ForChunks) {
		replaces := func(other *ask) bool { return other.ID > a.ID && other.First <= a.next && a.next < other.next }
		if c.have[a.next] && (c.have[a.First+a.Count-1] || slices.ContainsFunc(j.asks, replaces)) {
			j.abandon(a)
		}
	}
	idle := j.idle(sources)
	for _, s := range idle {
		j.startRun(s)
	}
	for _, s := range idle { // to be woken when one that has just started is late
		for _, a := range j.open(wire.ForChunks) {
			j.late(a, s)
		}
	}
}

// startRun asks an idle peer for the first chunks that nobody is bringing or, once there are none,
// that nobody is bringing in time. A late peer is so left with its few chunks until the end, and
// cannot make the others spend their round trips on the gaps that it leaves.
func (j *joiner) startRun(s *supplier) {
	c, runs := j.chosen, j.open(wire.ForChunks)
	timely := slices.DeleteFunc(slices.Clone(runs), func(a *ask) bool { return j.late(a, s) })
	if len(timely) >= chunkPeers {
		return
	}
	most := firstRun
	if s.pace != 0 {
		most = int(min(max(spanTime/s.pace, 1), wire.MaxChunks))
	}
	first, count := c.gap(runs, c.servedBy(s), most)
	if count == 0 {
		if first, count = c.gap(timely, c.servedBy(s), most); count == 0 {
			return
		}
	}
	if len(runs) >= maxRuns {
		j.abandon(runs[slices.IndexFunc(runs, func(a *ask) bool { return !slices.Contains(timely, a) })])
	}
	j.start(s, Ask{Request: wire.Request{Kind: wire.ForChunks, Number: c.Block.Height, First: first, Count: count}})
}

// abandon ends a run that was too slow. That is no failure, since a faulty peer can overtake a
// correct one when it likes; but the peer's pace is at best what it has shown.
func (j *joiner) abandon(a *ask) {
	j.cancel(func(other *ask) bool { return other == a })
	if took := j.out.now.Sub(a.began); took > syncGrace {
		a.to.pace, a.to.restUntil = max(a.to.pace, took/time.Duration(a.next-a.First+1)), j.out.now.Add(lateRest)
	}
}

// AddChunk says that the next chunk of an ask has matched its hash, and is stored.
func (r *Replica) AddChunk(id AskID) {
	a, j := r.findAsk(id), r.joiner
	if a == nil {
		return
	}
	c, now := j.chosen, r.out.now
	if pace := j.ownerPace(); a.to == c.owner && !c.have[a.next] {
		c.deadline = c.deadline.Add(min(pace, now.Add(ownerGrace+pace).Sub(c.deadline)))
	}
	c.add(a.next)
	j.status.Moved = now
	if a.bytes += c.manifest.ChunkSize(a.next); a.bytes >= snapshot.ChunkBytes {
		a.to.pace = max(now.Sub(a.began)/time.Duration(a.bytes/snapshot.ChunkBytes), time.Microsecond)
	}
	if a.next++; a.next == a.First+a.Count {
		j.finish(a)
	}
}

func (j *joiner) ownerPace() time.Duration {
	owner, pace := j.chosen.owner, usualOwnerPace
	for _, s := range j.linked(func(s *supplier) bool { return s != owner && s.pace != 0 }) {
		pace = min(pace, max(syncSlack*s.pace, leastOwnerPace))
	}
	return pace << min(owner.dropped, 12)
}

// mindOwner turns to another member's varying part if this one's comes too slowly.
func (j *joiner) mindOwner() {
	c := j.chosen
	if j.out.due(c.deadline) && slices.ContainsFunc(j.owners(c.Listing), func(s *supplier) bool { return s != c.owner }) {
		c.owner.dropped++
		j.dropManifest()
	}
}

func (j *joiner) install() {
	c := j.chosen
	install := &Install{Manifest: c.manifest, Block: c.block}
	for _, e := range j.eras[1:] {
		if j.state.Tip().Height < e.after && e.after < c.Block.Height {
			install.Ends = append(install.Ends, e.proof)
		}
	}
	c.installing, j.status.Stage = true, Installing
	j.cancel(func(*ask) bool { return true })
	j.noteTrust(c.Block.Height, func() { j.out.Install = install })
}

// InstallRefused says that the snapshot of [Effects.Install] will not do. If it was the
// application that said so, and snapshots vary, another member's is tried.
func (r *Replica) InstallRefused(why error, byApplication bool) {
	j := r.joiner
	if j == nil || j.chosen == nil { // blocks have overtaken it
		return
	}
	c := j.chosen
	j.spoilt, r.cfg.Join.Resume = j.spoilt || byApplication, nil
	j.refuse(c.Listing, why)
	if c.Varies && byApplication {
		delete(j.refused, c.Listing)
		c.owner.refused = append(c.owner.refused, c.Block.Height)
	}
	j.giveUp()
}
