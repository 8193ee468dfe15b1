package cli

import (
	"log/slog"
	"time"

	"github.com/coincide-bft/coincide/node"
)

const (
	syncLineEvery     = 5 * time.Second
	progressLineEvery = time.Minute
	// troubleAfter lets a node find its peers, or ride out a hiccup, without a warning.
	troubleAfter     = 5 * time.Second
	troubleLineEvery = 10 * time.Minute
	// calmAfter is longer than a peer that refuses the node seems to be connected.
	calmAfter = 3 * time.Second
)

// A narrator turns a node's status, seen every second, into the few lines that an
// operator wants. An idle node adds none.
type narrator struct {
	log *slog.Logger

	told         node.Status // at the last line about progress
	toldAt       time.Time
	troubleSince time.Time // zero while all is well
	troubleSeen  time.Time
	warnedAt     time.Time // zero unless this trouble has been logged
}

func newNarrator(cfg node.Config, version string, s node.Status, now time.Time) *narrator {
	cfg.Logger.Info("started", "name", s.Name, "role", s.Role, "chain", s.ChainID, "protocol", s.Protocol,
		"members", s.Committee.N, "height", s.Height, "peer_id", s.PeerID, "version", version)
	for _, address := range s.Addresses {
		cfg.Logger.Info("peers can connect", "address", address)
	}
	return &narrator{log: cfg.Logger, told: s, toldAt: now}
}

func (r *narrator) note(s node.Status, now time.Time) {
	r.noteTrouble(s, now)
	switch since := now.Sub(r.toldAt); {
	case s.Height == r.told.Height:
		return
	case s.SyncTarget > s.Height+1 && since >= syncLineEvery:
		r.log.Info("catching up", "height", s.Height, "target", s.SyncTarget)
	case since >= progressLineEvery:
		r.log.Info("committed", "height", s.Height, "blocks", s.Height-r.told.Height, "txs", s.Stats.Txs-r.told.Stats.Txs, "peers", s.Peers)
	default:
		return
	}
	r.told, r.toldAt = s, now
}

func (r *narrator) noteTrouble(s node.Status, now time.Time) {
	// A node that is syncing with nothing to fetch is waiting for answers.
	waiting := s.State == node.Syncing && s.SyncTarget == 0
	if s.State == node.Isolated || s.State == node.Stalled || waiting {
		if r.troubleSeen = now; r.troubleSince.IsZero() {
			r.troubleSince = now
		}
		if now.Sub(r.troubleSince) >= troubleAfter && now.Sub(r.warnedAt) >= troubleLineEvery {
			r.log.Warn("stuck", "state", s.State, "reason", s.Reason, "height", s.Height, "peers", s.Peers)
			r.warnedAt = now
		}
	} else if now.Sub(r.troubleSeen) >= calmAfter {
		if !r.warnedAt.IsZero() {
			r.log.Info("no longer stuck", "state", s.State, "height", s.Height, "peers", s.Peers)
		}
		r.troubleSince, r.warnedAt = time.Time{}, time.Time{}
	}
}
