package node

import (
	"fmt"

	"github.com/coincide-bft/coincide/chain"
)

// Rules returns those in force: the genesis's, until the members approve others with
// [chain.Edit.Rules].
func (n *Node) Rules() chain.Rules { return *n.rules.Load() }

// followRules needs the lock, so that whoever has seen an epoch finds its rules. Peers may
// be a block ahead, so the limits of a pending change count already for what they send.
func (n *Node) followRules() {
	state := n.replica.State()
	rules := state.Current().Rules()
	n.rules.Store(&rules)
	limits := rules.Limits
	if pending := state.Pending(); pending != nil {
		next := n.cfg.Genesis.RulesOf(pending).Limits
		limits.BatchBytes, limits.BlockBytes = max(limits.BatchBytes, next.BatchBytes), max(limits.BlockBytes, next.BlockBytes)
		limits.BlockBatches, limits.PayloadBytes = max(limits.BlockBatches, next.BlockBatches), max(limits.PayloadBytes, next.PayloadBytes)
	}
	n.gossip.SetLimits(limits)
}

func ruleChanges(from, to chain.Rules) (changes []RuleChange) {
	for _, rule := range []struct {
		name     string
		from, to int
	}{
		{"overlap", from.Overlap, to.Overlap},
		{"tx_bytes", from.Limits.TxBytes, to.Limits.TxBytes},
		{"batch_bytes", from.Limits.BatchBytes, to.Limits.BatchBytes},
		{"block_batches", from.Limits.BlockBatches, to.Limits.BlockBatches},
		{"block_bytes", from.Limits.BlockBytes, to.Limits.BlockBytes},
		{"payload_bytes", from.Limits.PayloadBytes, to.Limits.PayloadBytes},
	} {
		if rule.from != rule.to {
			changes = append(changes, RuleChange{Name: rule.name, From: fmt.Sprint(rule.from), To: fmt.Sprint(rule.to)})
		}
	}
	if from.Adaptive != to.Adaptive {
		changes = append(changes, RuleChange{Name: "adaptive", From: fmt.Sprint(from.Adaptive), To: fmt.Sprint(to.Adaptive)})
	}
	if from.ClockDrift != to.ClockDrift {
		changes = append(changes, RuleChange{Name: "clock_drift", From: from.ClockDrift.String(), To: to.ClockDrift.String()})
	}
	if from.Extra != to.Extra {
		changes = append(changes, RuleChange{Name: "extra", From: fmt.Sprintf("%x", from.Extra), To: fmt.Sprintf("%x", to.Extra)})
	}
	return changes
}
