//go:build linux

package main

import (
	"context"
	"flag"
	"math/rand/v2"
	"os"

	"github.com/coincide-bft/coincide/cli"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
)

const serveCommand = "run" // the argument with which the runner starts itself as a node

// serveArgs returns the command line of a process.
func serveArgs(p *process) []string {
	level := "info" // never higher, since the warnings are checked
	if os.Getenv("COINCIDE_LOG_LEVEL") == "debug" {
		level = "debug"
	}
	return []string{serveCommand, "--home", p.home, "--log-level", level, "--journal", p.journalPath()}
}

// serve is `coincide run`, with a key-value store that keeps a journal.
func serve() {
	os.Clearenv() // the settings are the home's
	// These links are mostly too fast for a patient node to overlap heights.
	hooks.SetDefault(hooks.Hooks{Impatient: rand.IntN(5) > 0})
	var journal string
	cli.Main(cli.Program{App: cli.App{
		Name:     kv.Name,
		RunFlags: func(flags *flag.FlagSet) { flags.StringVar(&journal, "journal", "", "note each block in `FILE`") },
		Open: func(context.Context, cli.Env) (node.Application, error) {
			return &journaledStore{path: journal}, nil
		},
	}})
}
