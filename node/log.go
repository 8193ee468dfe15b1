package node

import (
	"cmp"
	"log/slog"

	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/internal/openfiles"
)

// openLog sees to it that nothing in the node waits for Config.Logger. The log is the last
// thing to close.
func (n *Node) openLog() {
	var release func()
	n.log, n.logQueue, release = logging.Detach(cmp.Or(n.cfg.Logger, slog.New(slog.DiscardHandler)))
	n.closers = append(n.closers, func() error { release(); return nil })
	if limit := openfiles.Limit(); limit < openfiles.Enough {
		n.log.Warn("few files may be open, which leaves the store little room; raise the limit with ulimit -n or LimitNOFILE",
			"limit", limit, "needed", openfiles.Enough)
	}
}

// logWarnings is for the status, since the log cannot tell of its own trouble.
func (n *Node) logWarnings() []string {
	if trouble := n.logQueue.Trouble(warningLasts); trouble != "" {
		return []string{trouble}
	}
	return nil
}
