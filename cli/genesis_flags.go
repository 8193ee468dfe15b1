package cli

import (
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
)

// genesisFlags holds the choices in a genesis.
type genesisFlags struct {
	committeeFlags
	protocol chain.Protocol
	static   bool
	rules    chain.Rules // zero where no flag is given
}

// addRules gives cmd --protocol, --static, the limits and --overlap. The committee flags are added apart.
func (f *genesisFlags) addRules(cmd *cobra.Command) {
	addProtocolFlag(cmd, "protocol", &f.protocol, chain.BinaryProtocols(), "the binary agreement")
	addStaticFlag(cmd, &f.static)
	addLimitFlags(cmd, &f.rules.Limits)
	addOverlapFlag(cmd, &f.rules.Overlap)
}

func addOverlapFlag(cmd *cobra.Command, overlap *int) {
	cmd.Flags().Var(boundedInt{overlap, 1, chain.MaxOverlap}, "overlap", "most heights `N` in flight at once (default 3, or the digest lag if that is less)")
}

func addLimitFlags(cmd *cobra.Command, limits *chain.Limits) {
	for _, limit := range []struct {
		value       *int
		name, usage string
	}{
		{&limits.TxBytes, "tx-bytes", "most `BYTES` in a transaction (default 1 MiB)"},
		{&limits.BatchBytes, "batch-bytes", "most `BYTES` in a batch (default 1 KiB over --tx-bytes or 1 MiB)"},
		{&limits.BlockBytes, "block-bytes", "most `BYTES` in a block (default 16 MiB, or one batch)"},
		{&limits.BlockBatches, "block-batches", "most batches `N` in a block (default 1024)"},
		{&limits.PayloadBytes, "payload-bytes", "most `BYTES` that an application adds to a block (default 1 MiB)"},
		{&limits.RepeatWindow, "repeat-window", "a repeat of one of the last `N` transactions is dropped (default 1048576)"},
		{&limits.DigestLag, "digest-lag", "a header holds the application's digest of `N` blocks back (default 4)"},
	} {
		cmd.Flags().Var(boundedInt{limit.value, 1, math.MaxInt32}, limit.name, limit.usage)
	}
}

// options returns the choices for f.nodes members. Those that cannot work are wrong usage.
func (f *genesisFlags) options() (chain.GenesisOptions, error) {
	_, err := f.plan()
	return chain.GenesisOptions{Protocol: f.protocol, Policy: f.policy, Limits: f.rules.Limits, Overlap: f.rules.Overlap, Static: f.static}, err
}

// blameLimits makes a rule that is out of range wrong usage. The genesis knows the
// ranges, and names the field.
func blameLimits(err error) error {
	if rest, ok := strings.CutPrefix(err.Error(), "limits."); ok || strings.HasPrefix(rest, "overlap:") {
		return usageError("--%s", strings.ReplaceAll(rest, "_", "-"))
	}
	return err
}

// describeGenesis is the summary that operators compare.
func describeGenesis(g *chain.Genesis) string {
	c := g.Committee
	voters := fmt.Sprintf("votes needed in a step: %d", c.W)
	if c.Sampled() {
		voters += fmt.Sprintf(", from a committee of about %d", c.Lambda)
	}
	if c.Sampled() || g.Adaptive {
		voters += "; seats are " + seating{c, g.Adaptive}.kind()
	}
	return fmt.Sprintf("chain    %v\nmembers  %d, of whom %d may be faulty; %s (%s)\n", g.ID(), c.N, c.F, voters, g.Protocol)
}
