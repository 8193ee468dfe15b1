package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
)

func newVerifyCommand() *cobra.Command {
	var (
		genesis string
		trust   *chain.Checkpoint
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "verify --genesis FILE FILE...",
		Short: "Check saved blocks, proofs and evidence, offline",
		Long: `Verify checks saved answers of GET /v1/blocks/HEIGHT, /v1/tx/HASH and
/v1/evidence, in any order, and exits with 1 unless all hold. The file - is
standard input.

If the members or rules have changed, also give the block that ended each earlier epoch;
GET /v1/members lists their heights as epoch_ends.

With --trust, that block must be among the files, and so must every block between
it and an older one. Evidence of an earlier epoch, other than 0, needs the blocks
back to that epoch's last but one. No certificate covers a block's "repeats" or a
transaction's "index", so those are not checked.`,
		Example: `  curl -s http://127.0.0.1:4002/v1/blocks/1 | coincide verify --genesis genesis.json -
  coincide verify --genesis genesis.json --trust 120:9f86d0... blocks/*.json proof.json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if genesis == "" || len(paths) == 0 {
				return usageError("give --genesis FILE, and at least one file to check")
			}
			g, err := home.ReadGenesis(genesis)
			if err != nil {
				return err
			}
			var saved savedAnswers
			for _, path := range paths {
				if err := saved.read(path, cmd.InOrStdin()); err != nil {
					return err
				}
			}
			result, err := saved.verify(g, trust)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), result)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), result.text())
			return err
		},
	}
	cmd.Flags().StringVar(&genesis, "genesis", "", "the network's genesis `FILE`")
	cmd.Flags().Var(checkpointValue{&trust}, "trust", "refuse any history without the block `HEIGHT:HASH`")
	addJSONFlag(cmd, &asJSON)
	return cmd
}

type verifyResult struct {
	Blocks       []verifiedBlock `json:"blocks"`
	Txs          []verifiedTx    `json:"txs"`
	Equivocators []conviction    `json:"equivocators"`
}

type verifiedBlock struct {
	Height    uint64     `json:"height"`
	Hash      chain.Hash `json:"hash"`
	Txs       int        `json:"txs"`
	Epoch     uint64     `json:"epoch"`
	EndsEpoch bool       `json:"ends_epoch"`
	// NextRules are those from the next block on, if this one ends an epoch and they are not the genesis's.
	NextRules *chain.Rules `json:"next_rules,omitempty"`
	// SetOnly marks a block from before the trusted one that only passed on a member set.
	// The other fields are then only what the block claims.
	SetOnly bool `json:"set_only"`
}

type verifiedTx struct {
	Hash   chain.Hash `json:"hash"`
	Height uint64     `json:"height"`
}

type conviction struct {
	Name string     `json:"name"`
	Slot chain.Slot `json:"slot"`
}

func (s *savedAnswers) verify(g *chain.Genesis, trust *chain.Checkpoint) (verifyResult, error) {
	result := verifyResult{[]verifiedBlock{}, []verifiedTx{}, []conviction{}}
	client, err := s.history(g, trust)
	if err != nil {
		return result, err
	}
	hashes := map[uint64]chain.Hash{}
	for _, file := range s.blocks {
		b := file.value
		hashes[b.Height] = b.Hash()
		verified := verifiedBlock{Height: b.Height, Hash: b.Hash(), Txs: b.TxCount(), Epoch: b.Epoch, SetOnly: !client.Vouches(&b.Header)}
		if b.NewSet != nil {
			verified.EndsEpoch, verified.NextRules = true, b.NewSet.Rules
		}
		result.Blocks = append(result.Blocks, verified)
	}
	for _, file := range s.txs {
		tx := file.value
		if err := cmp.Or(client.VerifyTx(tx.Hash, tx.Proof), fitsHistory(&tx.Proof.Header, hashes)); err != nil {
			return result, fmt.Errorf("%s: %w", file.path, err)
		}
		result.Txs = append(result.Txs, verifiedTx{tx.Hash, tx.Height})
	}
	for _, file := range s.evidence {
		for i, evidence := range file.value {
			member, err := client.VerifyEvidence(evidence)
			if err != nil {
				return result, fmt.Errorf("%s: evidence[%d]: %w", file.path, i, err)
			}
			result.Equivocators = append(result.Equivocators, conviction{member.Name, evidence.Slot})
		}
	}
	return result, nil
}

// history sorts and checks the blocks: one by one, so that an error names its file,
// and then as a whole against the trusted one.
func (s *savedAnswers) history(g *chain.Genesis, trust *chain.Checkpoint) (*chain.Client, error) {
	slices.SortStableFunc(s.blocks, func(a, b savedFile[*chain.Block]) int { return cmp.Compare(a.value.Height, b.value.Height) })
	client := chain.NewClient(g)
	var blocks []*chain.Block
	for _, file := range s.blocks {
		if err := client.Verify(file.value); err != nil {
			return nil, fmt.Errorf("%s: %w", file.path, err)
		}
		blocks = append(blocks, file.value)
	}
	if trust == nil {
		return client, nil
	}
	return chain.VerifyHistory(g, trust, blocks)
}

// fitsHistory holds the header in a proof against the verified blocks that it touches.
func fitsHistory(h *chain.Header, hashes map[uint64]chain.Hash) error {
	for _, height := range []uint64{h.Height - 1, h.Height} {
		if hash, given := hashes[height]; given {
			if err := (chain.Checkpoint{Height: height, Hash: hash}).Admits(h); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r verifyResult) text() string {
	var out strings.Builder
	for _, b := range r.Blocks {
		if b.SetOnly {
			fmt.Fprintf(&out, "ok  block %d: member set only; it is not linked to the trusted block, and may be invented\n", b.Height)
			continue
		}
		fmt.Fprintf(&out, "ok  block %d:%v is final (transactions: %d)", b.Height, b.Hash, b.Txs)
		if b.EndsEpoch {
			fmt.Fprintf(&out, ", and ends epoch %d", b.Epoch)
		}
		if next := b.NextRules; next != nil {
			fmt.Fprintf(&out, "; the next has rules of its own (overlap %d, tx_bytes %d)", next.Overlap, next.Limits.TxBytes)
			if next.Adaptive {
				out.WriteString(", and its seats are bound to values")
			}
		}
		out.WriteString("\n")
	}
	for _, tx := range r.Txs {
		fmt.Fprintf(&out, "ok  transaction %v is in block %d\n", tx.Hash, tx.Height)
	}
	for _, c := range r.Equivocators {
		fmt.Fprintf(&out, "ok  %s signed two values in %v\n", c.Name, c.Slot)
	}
	return cmp.Or(out.String(), "the evidence is empty, and accuses no one\n")
}
