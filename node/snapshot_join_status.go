package node

import (
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/replica"
)

// Download is how much of a snapshot a node has fetched.
type Download = client.Download

// joinLogEvery is how often the log tells how joining goes.
const joinLogEvery = 10 * time.Second

// joinNews is what the log has told of joining.
type joinNews struct {
	at      time.Time // zero unless it is joining
	refusal string
}

// joinReport returns what logs the news of joining, or nil if there is none. It needs the lock.
func (n *Node) joinReport() func() {
	s, news := n.replica.Joining(), &n.joining.logged
	switch {
	case s.Stage == replica.NotJoining:
		*news = joinNews{}
	case news.at.IsZero():
		news.at = time.Now()
		return func() { n.log.Info("looking for a snapshot to join from") }
	case s.Refusal != nil && s.Refusal.Error() != news.refusal:
		news.refusal = s.Refusal.Error()
		return func() { n.warn("snapshot refused", s.Refusal.Error()) }
	case time.Since(news.at) >= joinLogEvery:
		news.at = time.Now()
		return func() { n.log.Info(n.joinReason(s)) }
	}
	return nil
}

func downloadOf(s replica.JoinStatus) *Download {
	if s.Height == 0 {
		return nil
	}
	return &Download{Height: s.Height, DoneBytes: s.Done, TotalBytes: s.Total}
}

// joinReason says what a node that joins from a snapshot is doing, or what it needs.
func (n *Node) joinReason(s replica.JoinStatus) string {
	const mebibyte = 1 << 20
	switch s.Stage {
	case replica.Installing:
		return fmt.Sprintf("restoring the snapshot of block %d", s.Height)
	case replica.Fetching:
		return fmt.Sprintf("fetching the snapshot of block %d: %.1f of %.1f MiB; %d peers offer it", s.Height, float64(s.Done)/mebibyte, float64(s.Total)/mebibyte, s.Sources)
	}
	reason := "looking for a snapshot: " + n.joinObstacle(s)
	if s.Refusal != nil {
		reason += "; passed over: " + s.Refusal.Error()
	}
	return reason
}

func (n *Node) joinObstacle(s replica.JoinStatus) string {
	const why = "they must be up, admit this node, and run a release that has snapshots"
	switch s.Stage {
	case replica.AwaitingContacts:
		if s.Dissenters > 0 {
			return fmt.Sprintf("%d of the peers in its config contradict the member sets that it was shown; keep only peers that you trust there", s.Dissenters)
		}
		return fmt.Sprintf("%d of the peers in its config must confirm that epoch %d is the latest, and %d have; %s, or be taken out of the config", s.Need, s.Epoch, s.Have, why)
	case replica.AwaitingEpoch:
		return fmt.Sprintf("it had reached epoch %d, and its peers have shown it only epoch %d; give it a peer that is up to date", s.Need, s.Epoch)
	case replica.AwaitingTrust:
		return fmt.Sprintf("no peer has shown it the trusted block %d; if they have pruned that, trust a more recent one", n.cfg.Trust.Height)
	case replica.AwaitingMembers:
		return fmt.Sprintf("it must hear from %d members of epoch %d, itself included, and has from %d; %s", s.Need, s.Epoch, s.Have, why)
	}
	if s.Have >= s.Need {
		return "waiting briefly for the other peers' answers"
	}
	return fmt.Sprintf("%d members of epoch %d must offer the same one, and %d do; %s. If they make none, restore a recent backup", s.Need, s.Epoch, s.Have, why)
}
