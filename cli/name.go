package cli

import (
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/coincide-bft/coincide/internal/shell"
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

// startedAsKey is the root command's annotation that holds the first word of the command line.
const startedAsKey = "started as"

// typedName starts a command that is printed to be pasted: the program as its user typed it, such
// as ./bank. An absolute path may be a temporary one, as under `go run`, so it gives way to the name.
func typedName(cmd *cobra.Command) string {
	if typed := cmd.Root().Annotations[startedAsKey]; typed != "" && !filepath.IsAbs(typed) {
		return shell.Path(filepath.ToSlash(typed))
	}
	return cmd.Root().Name()
}

// failure is the line that tells of cmd's error.
func failure(cmd *cobra.Command, err error) string {
	return cmd.CommandPath() + ": " + rename(nameInMessage, cmd, err.Error()) + permissionHint(err) + "\n"
}
