package cli

import (
	"cmp"

	"github.com/spf13/cobra"
)

func newRootCommand(p Program) *cobra.Command {
	root := &cobra.Command{
		Use:   cmp.Or(p.Name, p.App.Name),
		Short: "Byzantine agreement with no leader and no timeout",
		Long: `Coincide orders transactions into final blocks among a known set of members,
fewer than a third of whom may be faulty. It has no leader and no timeout, and
in a large network each step is spoken by a secret, randomly sampled committee.`,
		Example: `  coincide swarm --txs README.md           # 7 local nodes commit a file's lines
  coincide plan --nodes 1000 --faulty 10%  # size the committees of a network`,
		Version:       currentBuild(p.Version).Version,
		Annotations:   map[string]string{startedAsKey: p.startedAs},
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	if !p.App.Optional { // which may refuse any line
		root.Example = `  coincide swarm                    # 7 local nodes commit some blocks
  coincide testnet init --dir net   # make the homes of 4 nodes`
	}
	root.AddCommand(
		newSwarmCommand(&p.App),
		newAgreeCommand(),
		newPlanCommand(),
		newSimCommand(),
		newInitCommand(),
		newGenesisCommand(&p.App),
		newJoinCommand(),
		newRunCommand(p),
		newStatusCommand(),
		newSubmitCommand(),
		newTxCommand(),
		newQueryCommand(),
		newBlockCommand(),
		newMembersCommand(),
		newRulesCommand(),
		newVerifyCommand(),
		newBackupCommand(),
		newRestoreCommand(),
		newTestnetCommand(&p.App),
		newVersionCommand(currentBuild(p.Version)),
	)
	addSynonyms(root)
	return root
}
