package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

const (
	exitDone     = 0
	exitFailed   = 1
	exitUsage    = 2
	exitTxFailed = 3
)

// run runs one command line and returns its exit status.
func (p Program) run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	if p.App.Name == "" || p.App.Open == nil {
		fmt.Fprintln(stderr, "this program cannot run: its cli.App needs a Name and an Open")
		return exitFailed
	}
	root := newRootCommand(p)
	root.SetArgs(joinTrust(args))
	root.SetFlagErrorFunc(suggestFlag)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	started := false
	prepare(root, &started)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	if errors.Is(err, errLogged) {
		return exitFailed
	}
	fmt.Fprint(stderr, failure(cmd, err))
	if errors.Is(err, errTxFailed) {
		return exitTxFailed
	}
	if started && !errors.As(err, new(wrongUsage)) {
		return exitFailed
	}
	fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	return exitUsage
}

// wrongUsage marks an error that a different command line would avoid.
type wrongUsage struct{ error }

func (e wrongUsage) Unwrap() error { return e.error }

// usageError is fmt.Errorf for an error that exits with status 2.
func usageError(format string, args ...any) error {
	return wrongUsage{fmt.Errorf(format, args...)}
}

// prepare makes cmd, and all beneath it, set started when they begin their work:
// cobra's own errors, about flags and arguments, have no type but come before
// that. It also makes an unknown subcommand or help topic an error, where cobra
// would print help and succeed.
func prepare(cmd *cobra.Command, started *bool) {
	switch {
	case !cmd.Runnable():
		cmd.Args = noSubcommand
		cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	case cmd.Name() == "help":
		cmd.Args = knownTopic
	}
	allowSpellings(cmd)
	renameHelp(cmd)
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return work(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, started)
	}
}

func noSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	cmd.SuggestionsMinimumDistance = 2
	if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
		return usageError("unknown command %q: did you mean %s?", args[0], strings.Join(similar, " or "))
	}
	return usageError("unknown command %q", args[0])
}

func knownTopic(help *cobra.Command, args []string) error {
	cmd, rest, err := help.Root().Find(args)
	if err != nil {
		return err
	}
	return noSubcommand(cmd, rest)
}
