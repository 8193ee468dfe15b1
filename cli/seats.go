package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/sortition"
)

func addStaticFlag(cmd *cobra.Command, static *bool) {
	cmd.Flags().BoolVar(static, "static", false,
		"do not bind seats to values: committees are smaller, but unsafe if corrupted after they speak")
}

// seating is a committee with its kind of seats.
type seating struct {
	sortition.Committee
	adaptive bool
}

func (s seating) risk() sortition.Risk { return chain.Rules{Adaptive: s.adaptive}.Risk(s.Committee) }

func (s seating) kind() string {
	if s.adaptive {
		return "bound to values"
	}
	return "static"
}

// inWords says who speaks in a step.
func (s seating) inWords() string {
	switch {
	case s.Sampled():
		return fmt.Sprintf("about %d speak in a step, on seats that are %s", s.Lambda, s.kind())
	case s.adaptive:
		return "every member speaks in every step, and seats will be bound to values once they are sampled"
	}
	return "every member speaks in every step"
}

// exposed reports whether the faulty members' number is enough for a whole quorum of static seats.
func (s seating) exposed() bool { return s.Sampled() && !s.adaptive && s.F >= s.W }

func (s seating) exposure() string {
	return fmt.Sprintf("a quorum is %d static seats, and %d members may be faulty. "+
		"Whoever corrupts a committee after it has spoken can fork the chain", s.W, s.F)
}

// warnOfExposure is for a network that is made or sized with --static.
func warnOfExposure(w io.Writer, s seating) {
	if s.exposed() {
		fmt.Fprintf(w, "Warning: %s. Leave out --static to prevent that.\n", s.exposure())
	}
}

// warnOfStaticSeats is for a change, which can begin to sample though nobody has chosen static seats.
func warnOfStaticSeats(w io.Writer, program string, change node.Change) {
	remedy := "`" + program + " rules set --adaptive` binds the seats to values"
	switch next := (seating{change.Committee, change.Adaptive}); {
	case next.exposed():
		fmt.Fprintf(w, "Warning: in epoch %d %s. %s.\n", change.Epoch, next.exposure(), remedy)
	case next.Sampled() && !next.adaptive:
		fmt.Fprintf(w, "Warning: epoch %d samples with static seats, whose risks assume that no member is corrupted after it has spoken. %s.\n",
			change.Epoch, remedy)
	}
}
