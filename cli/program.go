// Package cli is the command line of `coincide`, for a program with an application of its own:
//
//	func main() {
//		cli.Main(cli.Program{App: cli.App{
//			Name: "bank",
//			Open: func(context.Context, cli.Env) (node.Application, error) { return new(bank), nil },
//		}})
//	}
//
// Results go to standard output, and logs and progress to standard error. The exit status is
// 0 when done, 1 on failure, 2 on wrong usage, and 3 if a transaction is final but failed in
// the application.
package cli

import (
	"context"
	"flag"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// Program is a command line with every command of `coincide`.
type Program struct {
	// Name is what help and messages call the program; App.Name by default.
	Name string
	// Version is what the version command prints; the main module's by default.
	Version string
	App     App

	startedAs string // the first word of the command line
}

// App is the application that a program has. Name and Open are required.
type App struct {
	// Name goes into each genesis that the program makes. A node refuses a genesis with another.
	Name string
	// Open returns the application of one node, before that node opens. It may wait, as for
	// another process: SIGINT and SIGTERM end the context, which bounds only the opening. In a
	// swarm it is called for several nodes at once.
	//
	// What it returns may be a [Server]. If it is an [io.Closer], it is closed after the node.
	Open func(ctx context.Context, env Env) (node.Application, error)
	// Optional keeps the application to chains that ask for it with --app. Otherwise a new
	// genesis names it by default, and it also runs on a genesis that names no application.
	Optional bool

	// FirstState, if set, returns what a new genesis holds for the content of --app-state, which
	// is nil without that flag. An error refuses the genesis. A file that is text comes in
	// UTF-8, with LF at line ends and no byte order mark. Any other comes as it is.
	FirstState func(state []byte) ([]byte, error)
	// BinaryState keeps the bytes of --app-state as they are, even if they look like text.
	BinaryState bool
	// Limits and ClockDrift replace the defaults of a new genesis, where they are not zero.
	Limits     chain.Limits
	ClockDrift time.Duration

	// RunFlags, if set, adds flags to the run command. They are parsed before Open is called.
	RunFlags func(flags *flag.FlagSet)
	// TestnetFlags, if set, returns what `testnet init` adds to the run command that it prints for
	// a node. Each call of port gives a port that nothing else in that network has.
	TestnetFlags func(port func() int) string
	// SampleTx, if set, returns the nth transaction, from 1, with which the swarm command keeps a
	// chain busy. All must differ. Without it, a swarm's own blocks have no transactions.
	SampleTx func(n int) []byte
}

// Env is what a node's application is opened with.
type Env struct {
	// Genesis must not be changed.
	Genesis *chain.Genesis
	// SigningKey is the node's public one, which is the origin of its batches.
	SigningKey chain.PublicKey
	// Swarm says that the node is one of several in this process, and not that of the run command.
	Swarm bool
	// Dir is a folder for the application's files: data/app in the home. It exists, and no other
	// node is running on it. A backup leaves it out.
	Dir    string
	Logger *slog.Logger
}

// Server is an application with work of its own beside the node, such as answering clients.
type Server interface {
	// Serve is called once the node is open, in a goroutine of its own. It must return when ctx
	// ends, and the node is closed only then. An error before that ends the command with it.
	Serve(ctx context.Context, n *node.Node) error
}

// Main runs the command that the process was started with, and exits with its status.
func Main(p Program) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	p.startedAs = os.Args[0]
	status := p.run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}
