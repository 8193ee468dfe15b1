package cli

import (
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Help and hints are written for a program named coincide, here and in the packages beneath.
// These patterns find that name where it starts a command line. In a message it is in quotes,
// which sets it apart from a user's own paths and text.
var (
	nameInHelp    = regexp.MustCompile("(^|[\\s('`])coincide ([a-z])")
	nameInMessage = regexp.MustCompile("(['`])coincide ([a-z]+[ '`])")
)

func rename(pattern *regexp.Regexp, cmd *cobra.Command, text string) string {
	return pattern.ReplaceAllString(text, "${1}"+strings.ReplaceAll(cmd.Root().Name(), "$", "$$")+" ${2}")
}

// renameHelp puts the program's name into the help of cmd.
func renameHelp(cmd *cobra.Command) {
	for _, text := range []*string{&cmd.Short, &cmd.Long, &cmd.Example} {
		*text = rename(nameInHelp, cmd, *text)
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) { f.Usage = rename(nameInHelp, cmd, f.Usage) })
}

// failure is the line that tells of cmd's error.
func failure(cmd *cobra.Command, err error) string {
	return cmd.CommandPath() + ": " + rename(nameInMessage, cmd, err.Error()) + permissionHint(err) + "\n"
}
