package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/oneshot"
	"github.com/coincide-bft/coincide/testnet"
)

type agreeFlags struct {
	committee        committeeFlags
	protocol, binary chain.Protocol
	inputs           []string
	round, timeout   time.Duration
	static, json     bool
}

type agreeResult struct {
	Decision *string `json:"decision"` // nil for ⊥
	Agreed   bool    `json:"agreed"`
	Rounds   int     `json:"rounds"`
	Votes    int     `json:"votes"`
}

func newAgreeCommand() *cobra.Command {
	var f agreeFlags
	cmd := &cobra.Command{
		Use:   "agree --inputs LIST",
		Short: "Run one agreement of any protocol over real libp2p",
		Long: `Agree starts a node on loopback for each input, and runs one agreement among them.

The inputs are 0 or 1, except for multivalued, which takes any words and decides one
of them or none (⊥).`,
		Example: `  coincide agree --protocol cks --inputs 0,1,1,0
  coincide agree --protocol multivalued --binary crain-strong --inputs red,red,red,red
  coincide agree --protocol dp --inputs 0,0,1,1,0,1,1 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	addProtocolFlag(cmd, "protocol", &f.protocol, append(chain.BinaryProtocols(), chain.Multivalued, chain.DP), "the protocol")
	addProtocolFlag(cmd, "binary", &f.binary, chain.BinaryProtocols(), "the binary agreement under multivalued")
	cmd.Flags().StringSliceVar(&f.inputs, "inputs", nil, "each node's input, as a comma-separated `LIST`")
	cmd.Flags().DurationVar(&f.round, "round", 10*time.Second, "the longest round of dp; a round ends sooner once its votes have arrived")
	cmd.Flags().DurationVar(&f.timeout, "timeout", 5*time.Minute, "give up after this long")
	f.committee.addCount(cmd, "inputs")
	f.committee.addPolicy(cmd)
	addStaticFlag(cmd, &f.static)
	addJSONFlag(cmd, &f.json)
	return cmd
}

func (f *agreeFlags) run(cmd *cobra.Command) error {
	cfg, err := f.config()
	if err != nil {
		return usageError("%w", err)
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	outcome, err := oneshot.Run(ctx, cfg)
	if err != nil {
		return err
	}
	result := agreeResult{Agreed: outcome.Agreed, Rounds: outcome.Rounds, Votes: outcome.Votes}
	if i := slices.Index(cfg.Inputs, outcome.Decision); i >= 0 {
		result.Decision = &f.inputs[i]
	}
	if err := f.print(cmd.OutOrStdout(), result); err != nil || result.Agreed {
		return err
	}
	return errors.New("the nodes decided differently")
}

func (f *agreeFlags) config() (cfg oneshot.Config, err error) {
	if len(f.inputs) == 0 {
		return cfg, errors.New("give each node's input, as in --inputs 0,1,1,0")
	}
	if n := f.committee.nodes; n != 0 && n != len(f.inputs) {
		return cfg, fmt.Errorf("--nodes is %d, but there are %d inputs", n, len(f.inputs))
	}
	if f.round <= 0 || f.timeout <= 0 {
		return cfg, errors.New("--round and --timeout must be above zero")
	}
	cfg = oneshot.Config{Protocol: f.protocol, Round: f.round, Logger: slog.New(slog.DiscardHandler)}
	for i := range f.inputs {
		f.inputs[i] = strings.TrimSpace(f.inputs[i])
		value, err := inputValue(f.protocol, f.inputs[i])
		if err != nil {
			return cfg, fmt.Errorf("input %d: %w", i+1, err)
		}
		cfg.Inputs = append(cfg.Inputs, value)
	}
	options := chain.GenesisOptions{Protocol: f.protocol, Policy: f.committee.policy, Static: f.static}
	switch f.protocol {
	case chain.Multivalued:
		options.Protocol = f.binary
	case chain.DP:
		options.Protocol = chain.MMR // dp needs only the members, unsampled
	}
	cfg.Genesis, cfg.Keys, err = testnet.Found(len(f.inputs), options)
	return cfg, err
}

func inputValue(protocol chain.Protocol, input string) (chain.Hash, error) {
	switch {
	case input == "":
		return chain.Hash{}, errors.New("it is empty")
	case protocol == chain.Multivalued:
		return chain.TxID([]byte(input)), nil
	case input == "0":
		return chain.Zero.Value(), nil
	case input == "1":
		return chain.One.Value(), nil
	}
	return chain.Hash{}, fmt.Errorf("%s takes 0 or 1, not %.40q; --protocol multivalued takes any words", protocol, input)
}

func (f *agreeFlags) print(w io.Writer, r agreeResult) error {
	if f.json {
		return printJSON(w, r)
	}
	decision, who := "⊥ (no value)", fmt.Sprintf("All %d nodes", len(f.inputs))
	if r.Decision != nil {
		decision = fmt.Sprintf("%q", *r.Decision)
	}
	if !r.Agreed {
		who = "The first node, but not every other,"
	}
	_, err := fmt.Fprintf(w, "%s decided %s with %s.\nRounds: %d. Votes: %d.\n", who, decision, f.protocol, r.Rounds, r.Votes)
	return err
}
