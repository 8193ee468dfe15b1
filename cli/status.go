package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
)

// statusResult is the output of --json: the node's status, and its evidence.
type statusResult struct {
	node.Status
	client.Accusations
}

func newStatusCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say what a running node is doing, and what it waits for",
		Long: `Status asks a running node how it stands. When the network is stuck it says in
which step, whose votes are missing and whom the node cannot reach. It exits
with 0 whenever the node answers.`,
		Example: `  coincide status --home net/node0
  coincide status --url 127.0.0.1:4002 --json`,
		Args: cobra.NoArgs,
	}
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, _ []string) (err error) {
		var r statusResult
		if r.Status, err = c.Status(ctx); err != nil {
			return err
		}
		// A node whose disk has failed still has a status to tell.
		if r.Accusations, err = c.Evidence(ctx); err != nil {
			r.Warnings = append(r.Warnings, "its evidence cannot be read: "+err.Error())
		}
		if flags.asJSON {
			return printJSON(cmd.OutOrStdout(), r)
		}
		return r.printout().writeTo(cmd.OutOrStdout())
	})
}

func (r *statusResult) printout() *printout {
	p := new(printout)
	p.field("State", "%s: %s", r.State, r.Reason)
	p.field("Node", "%s", strings.TrimPrefix(r.Name+", "+string(r.Role), ", "))
	p.field("Chain", "%s, %s, epoch %d: %s, up to %d faulty", r.ChainID.Short(), r.Protocol, r.Epoch, counted(r.Committee.N, "member"), r.Committee.F)
	if r.Committee.Sampled() || r.Adaptive {
		p.field("Committee", "%s", seating{r.Committee, r.Adaptive}.inWords())
	}
	for _, rule := range r.RuleChanges {
		p.field("Changing", "%v, as epoch %d", rule, r.Epoch+1)
	}
	p.field("Height", "%d  %v", r.Height, r.Hash)
	if r.Height > 0 {
		p.field("For --trust", "%v", chain.Checkpoint{Height: r.Height, Hash: r.Hash})
	}
	if r.Applied < r.Height {
		p.field("Applied", "%d", r.Applied)
	}
	if r.Oldest > 1 {
		p.field("Kept", "blocks from %d on", r.Oldest)
	}
	p.field("Pending", "%s", counted(r.PendingTxs, "transaction"))
	p.field("Peers", "%d  %s", r.Peers, r.linkNames())
	if len(r.Unreachable) > 0 {
		p.field("Cannot reach", "%s", strings.Join(r.Unreachable, ", "))
	}
	for _, address := range r.Addresses {
		p.field("Address", "%s", address)
	}
	r.addSteps(p)
	r.addFlights(p)
	r.addEvidence(p)
	for _, warning := range r.Warnings {
		p.field("Warning", "%s", warning)
	}
	return p
}

func (r *statusResult) linkNames() string {
	var names []string
	for _, link := range r.Links {
		if link.Relay != "" {
			link.Name += " (relayed by " + link.Relay + ")"
		}
		names = append(names, link.Name)
	}
	return strings.Join(names, ", ")
}

func (r *statusResult) addSteps(p *printout) {
	if r.State == node.Idle {
		return
	}
	for _, step := range r.Steps {
		text := fmt.Sprintf("%v has %d of %d votes", chain.Slot{Height: r.Height + 1, Round: step.Round, Step: step.Step}, len(step.Voters), step.Needed)
		switch {
		case !step.Awaited:
			p.field("Step", "%s", text)
		case len(step.Missing) == 0:
			p.field("Waiting", "%s", text)
		default:
			p.field("Waiting", "%s, and none from %s", text, strings.Join(step.Missing, ", "))
		}
	}
}

// addFlights gives a line to each height in flight, with the last step that has votes.
func (r *statusResult) addFlights(p *printout) {
	for i, flight := range r.InFlight {
		text := fmt.Sprintf("height %d (%d of at most %d)", flight.Height, i+1, r.Overlap)
		for _, step := range slices.Backward(flight.Steps) {
			if len(step.Voters) > 0 {
				text += fmt.Sprintf(": %v has %d of %d votes", step.Step, len(step.Voters), step.Needed)
				break
			}
		}
		p.field("In flight", "%s", text)
	}
}

// addEvidence gives a line to each member, not to each of its offences.
func (r *statusResult) addEvidence(p *printout) {
	for i, name := range r.Names[:min(len(r.Names), len(r.Evidence))] {
		if slices.Index(r.Names, name) == i {
			p.field("Equivocator", "%s signed two values in %v", name, r.Evidence[i].Slot)
		}
	}
}
