package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
)

// addProtocolFlag gives cmd a flag that takes one of some protocols, the first by default.
func addProtocolFlag(cmd *cobra.Command, name string, value *chain.Protocol, choices []chain.Protocol, usage string) {
	flag := protocolValue{value, nil}
	for _, p := range choices {
		flag.choices = append(flag.choices, string(p))
	}
	*value = choices[0]
	cmd.Flags().Var(flag, name, usage+", by `NAME`: "+strings.Join(flag.choices, ", "))
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(flag.choices, cobra.ShellCompDirectiveNoFileComp))
}

type protocolValue struct {
	value   *chain.Protocol
	choices []string
}

func (v protocolValue) Type() string   { return "protocol" }
func (v protocolValue) String() string { return string(*v.value) }

func (v protocolValue) Set(text string) error {
	text = strings.ToLower(text)
	if !slices.Contains(v.choices, text) {
		return fmt.Errorf("use one of %s", strings.Join(v.choices, ", "))
	}
	*v.value = chain.Protocol(text)
	return nil
}
