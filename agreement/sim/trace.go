package sim

import (
	"fmt"
	"strings"

	"github.com/coincide-bft/coincide/chain"
)

// A trace takes the lines that tell a run's story.
type trace struct{ line func(string) }

// log notes what a node did, or with a nil node what happened to all.
func (w *world) log(n *node, format string, args ...any) {
	if w.trace == nil {
		return
	}
	text := fmt.Sprintf(format, args...)
	if n != nil {
		text = n.String() + " " + text
	}
	w.trace.line(fmt.Sprintf("%6d  %s", w.queue.now, text))
}

// String names the node, with a star if it is faulty.
func (n *node) String() string {
	if n.faulty {
		return fmt.Sprintf("node%d*", n.id)
	}
	return fmt.Sprintf("node%d", n.id)
}

func describe(v *chain.Verified) string {
	var text strings.Builder
	fmt.Fprintf(&text, "%v(%s) h%d", v.Step, valueText(v.Value), v.Height)
	if v.Step.HasRounds() {
		fmt.Fprintf(&text, " r%d", v.Round)
	}
	if v.Step == chain.First {
		fmt.Fprintf(&text, ", ticket %.6s", v.Ticket())
	}
	return text.String()
}

func valueText(value chain.Hash) string {
	if bit, isBit := chain.BitOf(value); isBit {
		return bit.String()
	}
	if value.IsZero() {
		return "none"
	}
	return value.String()[:6]
}
