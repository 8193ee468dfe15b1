package replica

import (
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// Retire stops the replica, so that its store can be changed under it. It stores what was
// submitted, and gives out no write after that. It calls done once all are durable.
func (r *Replica) Retire(done func()) {
	var w record.Write
	serial := r.out.Accepted
	if r.own.Due() {
		sealed := r.own.Seal(r.limits().BatchBytes)
		w.Batches, serial = sealed.Fresh, sealed.Serial
	}
	r.out.write(w, func() {
		r.out.Accepted = max(r.out.Accepted, serial)
		done()
	})
	r.stopped, r.out.retired = true, true
	for _, f := range r.syncer.fetches {
		r.out.Cancel = append(r.out.Cancel, f.ID)
	}
}

// Successor returns a replica that starts from what the store and the application hold now, as
// [New] does, and has the links of one that has retired. Its serials begin afresh.
func (r *Replica) Successor(state *chain.State, saved record.Recovered, app App, snapshots Snapshots, now time.Time) (*Replica, error) {
	cfg := r.cfg
	cfg.State, cfg.Saved, cfg.App, cfg.Snapshots = state, saved, app, snapshots
	cfg.joining = r.joinOutlasts(state)
	next, err := New(cfg, now)
	if err != nil {
		return nil, err
	}
	next.syncer.lastID, next.tenure.announced = r.syncer.lastID, r.tenure.announced
	next.inheritJoin(r)
	if next.epoch() != r.epoch() || (state.Pending() == nil) != (r.state.Pending() == nil) {
		next.out.Roster = next.roster
	}
	for _, p := range r.peers.linked {
		next.LinkUp(p.id)
		same := next.peers.get(p.id)
		same.links, same.tip, same.source = p.links, p.tip, p.source
	}
	return next, nil
}
