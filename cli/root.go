package cli

import "github.com/spf13/cobra"

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "coincide",
		Short: "Byzantine agreement with no leader and no timeout",
		Long: `Coincide orders transactions into final blocks among a known set of members,
fewer than a third of whom may be faulty. It has no leader and no timeout, and
in a large network each step is spoken by a secret, randomly sampled committee.`,
		Example: `  coincide swarm --txs README.md           # 7 local nodes commit a file's lines
  coincide plan --nodes 1000 --faulty 10%  # size the committees of a network`,
		Version:       currentBuild().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(
		newSwarmCommand(),
		newAgreeCommand(),
		newPlanCommand(),
		newSimCommand(),
		newInitCommand(),
		newGenesisCommand(),
		newJoinCommand(),
		newRunCommand(),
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
		newTestnetCommand(),
		newVersionCommand(),
	)
	addSynonyms(root)
	return root
}
