package cli

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/coincide-bft/coincide/chain"
)

// addSynonyms knows what other programs call our commands. Only start is sure to mean one.
func addSynonyms(root *cobra.Command) {
	suggestions := map[string][]string{
		"run":     {"node", "serve", "daemon", "up"},
		"init":    {"keygen", "new"},
		"submit":  {"send", "tx", "broadcast"},
		"status":  {"info", "health", "peers"},
		"members": {"validators"},
	}
	for _, cmd := range root.Commands() {
		cmd.SuggestFor = append(cmd.SuggestFor, suggestions[cmd.Name()]...)
		if cmd.Name() == "run" {
			cmd.Aliases = append(cmd.Aliases, "start")
		}
	}
}

// allowSpellings lets a flag be spelled as its key in config.toml is, and one that may be
// repeated in the singular or the plural.
func allowSpellings(cmd *cobra.Command) {
	meant := map[string]string{}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if kind := f.Value.Type(); kind != "list" && kind != "stringSlice" {
			return
		}
		other, plural := strings.CutSuffix(f.Name, "s")
		if !plural {
			other += "s"
		}
		if cmd.Flags().Lookup(other) == nil {
			meant[other] = f.Name
		}
	})
	cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		name = strings.ReplaceAll(name, "_", "-")
		return pflag.NormalizedName(cmp.Or(meant[name], name))
	})
}

// suggestFlag adds the flags that are spelled like an unknown one to its error.
func suggestFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	flags := cobra.Command{SuggestionsMinimumDistance: 2} // cobra compares only the names of commands
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		flags.AddCommand(&cobra.Command{Use: f.Name, Run: func(*cobra.Command, []string) {}})
	})
	typed := cmp.Or(unknown.GetSpecifiedShortnames(), unknown.GetSpecifiedName())
	if similar := flags.SuggestionsFor(typed); len(similar) > 0 && len(typed) > 1 {
		return usageError("%w: did you mean --%s?", err, strings.Join(similar, " or --"))
	}
	return err
}

// joinTrust makes one argument of a height and a hash that were pasted after --trust without
// quotes. A height alone is no value for the flag, so nothing else can be meant. The result is
// never nil, which cobra takes to mean os.Args.
func joinTrust(args []string) []string {
	const mostWords = 3 // as in a whole line of status: Height 12 HASH
	args = append([]string{}, args...)
	for i := 0; i < len(args) && args[i] != "--"; i++ {
		first := i + 1
		if strings.HasPrefix(args[i], "--trust=") {
			first = i
		} else if args[i] != "--trust" {
			continue
		}
		for end := first + 1; end <= min(first+mostWords, len(args)); end++ {
			joined := strings.Join(args[first:end], " ")
			if new(chain.Checkpoint).UnmarshalText([]byte(strings.TrimPrefix(joined, "--trust="))) == nil {
				args = slices.Replace(args, first, end, joined)
				break
			}
		}
	}
	return args
}
