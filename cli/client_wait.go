package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/coincide-bft/coincide/client"
)

const (
	// noticeEvery spaces out the notes that a command is still waiting.
	noticeEvery = 10 * time.Second
	// reasonTime is how long a node has to say why.
	reasonTime = 2 * time.Second
)

// notices tell the user why a command has not ended.
type notices struct {
	client   *client.Client
	out      io.Writer
	last     time.Time
	accepted bool // as of the last
}

func (n *notices) retrying(why *client.Error) {
	if !why.Accepted && time.Since(n.last) >= noticeEvery {
		n.last = time.Now()
		fmt.Fprintf(n.out, "Retrying: %s\n", printable(why.Message))
	}
}

func (n *notices) waiting(ctx context.Context, accepted bool) {
	if time.Since(n.last) < noticeEvery && (n.accepted || !accepted) {
		return
	}
	text := "Sent, and waiting for the node's answer."
	if accepted {
		text = "It is accepted, and waiting for a block."
	}
	if text += nodeReason(ctx, n.client); ctx.Err() == nil {
		n.last, n.accepted = time.Now(), accepted
		fmt.Fprintln(n.out, printable(text))
	}
}

// nodeReason returns a sentence on what the node is doing, or nothing if it does not say.
func nodeReason(ctx context.Context, c *client.Client) string {
	ctx, cancel := context.WithTimeout(ctx, reasonTime)
	defer cancel()
	s, err := c.WithoutRetries().Status(ctx)
	if err != nil {
		return ""
	}
	return fmt.Sprintf(" The node is %s: %s.", s.State, s.Reason)
}

// explainUnfinished adds to the error of a write that may still take effect how it stands,
// and what to do next. The subject ends in "is" or "are".
func explainUnfinished(ctx context.Context, c *client.Client, err error, subject, next string) error {
	unfinished, ok := errors.AsType[*client.UnfinishedError](err)
	if !ok {
		return err
	}
	fate := "sent, but not known to be on the node's disk, and may still take effect."
	if unfinished.Accepted {
		fate = "accepted, and will be committed when the chain makes blocks, also after a restart."
	}
	return fmt.Errorf("%w; %s %s%s %s", err, subject, fate, nodeReason(context.WithoutCancel(ctx), c), next)
}
