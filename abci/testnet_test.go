package abci_test

import (
	"context"
	"flag"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci"
	"github.com/coincide-bft/coincide/cli"
)

func TestEachNodeOfATestnetGetsAddressesThatRunTakes(t *testing.T) {
	for want, app := range map[string]cli.App{
		"--abci tcp://127.0.0.1:27100 --rpc 127.0.0.1:27200": abci.Remote(),
		"--rpc 127.0.0.1:27200": abci.Linked(func(context.Context, cli.Env) (types.Application, error) {
			return types.NewBaseApplication(), nil
		}),
	} {
		port := 27000
		got := app.TestnetFlags(func() int { port += 100; return port })
		flags := flag.NewFlagSet("", flag.ContinueOnError)
		app.RunFlags(flags)
		if err := flags.Parse(strings.Fields(got)); err != nil || got != want {
			t.Errorf("got %q, want %q: %v", got, want, err)
		}
	}
}
