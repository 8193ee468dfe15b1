package cli

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/sortition"
)

// committeeFlags holds --nodes, --faulty and --security, which mean the same
// wherever a network is made or sized.
type committeeFlags struct {
	nodes  int
	policy sortition.Policy
}

// add gives cmd all three flags.
func (f *committeeFlags) add(cmd *cobra.Command, defaultNodes int) {
	f.nodes = defaultNodes
	cmd.Flags().Var(boundedInt{&f.nodes, 1, sortition.MaxMembers}, "nodes", "number `N` of members")
	f.addPolicy(cmd)
}

// addCount gives --nodes to a command that has something for each member, as a check.
func (f *committeeFlags) addCount(cmd *cobra.Command, things string) {
	cmd.Flags().Var(boundedInt{&f.nodes, 1, sortition.MaxMembers}, "nodes", "fail unless there are `N` "+things)
}

// addPolicy gives --faulty and --security to a command that learns the number
// of members some other way.
func (f *committeeFlags) addPolicy(cmd *cobra.Command) {
	f.policy.Security = sortition.DefaultSecurity
	cmd.Flags().Var(faultyValue{&f.policy.Faulty}, "faulty",
		"faulty members `F` to bear: a count, a share such as 10%, or max for just under a third")
	cmd.Flags().Var(boundedInt{&f.policy.Security, 1, sortition.MaxSecurity}, "security",
		"a sampled committee fails with a chance of at most 2^-`BITS`")
}

// plan sizes the committee. Settings that cannot work are wrong usage.
func (f *committeeFlags) plan() (sortition.Committee, error) {
	c, err := sortition.Plan(f.nodes, f.policy)
	if err != nil {
		return c, usageError("%w", err)
	}
	return c, nil
}

// boundedInt is a flag that takes a decimal number from least to most.
type boundedInt struct {
	value       *int
	least, most int
}

func (b boundedInt) Type() string   { return "int" }
func (b boundedInt) String() string { return strconv.Itoa(*b.value) }

func (b boundedInt) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < b.least || n > b.most {
		return fmt.Errorf("use a whole number from %d to %d", b.least, b.most)
	}
	*b.value = n
	return nil
}

type faultyValue struct{ *sortition.Faulty }

func (v faultyValue) Type() string          { return "faulty" }
func (v faultyValue) Set(text string) error { return v.UnmarshalText([]byte(text)) }
