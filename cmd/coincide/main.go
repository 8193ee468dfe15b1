// Command coincide runs, sizes and inspects Coincide networks.
package main

import (
	"context"

	"github.com/coincide-bft/coincide/cli"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
)

// version is set for a release, with -ldflags "-X main.version=v1.2.3".
var version string

func main() {
	cli.Main(cli.Program{Name: "coincide", Version: version, App: cli.App{
		Name: kv.Name, Optional: true, FirstState: kv.FirstState, SampleTx: kv.SampleTx,
		Open: func(context.Context, cli.Env) (node.Application, error) { return new(kv.Store), nil },
	}})
}
