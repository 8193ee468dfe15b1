package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/node"
)

// addRunFlags panics at a name that is taken, as package flag does.
func (a *App) addRunFlags(cmd *cobra.Command) {
	if a.RunFlags == nil {
		return
	}
	flags := flag.NewFlagSet(cmd.Name(), flag.ContinueOnError)
	a.RunFlags(flags)
	flags.VisitAll(func(f *flag.Flag) {
		if cmd.Flags().Lookup(f.Name) != nil || f.Name == "help" || f.Name == "h" {
			panic(fmt.Sprintf("cli: App.RunFlags adds the flag %s, which %s has already", f.Name, cmd.Name()))
		}
	})
	cmd.Flags().AddGoFlagSet(flags)
}

// runsOn reports whether a chain with this entry in its genesis runs the application. It
// fails if the chain needs another.
func (a *App) runsOn(named *chain.App) (bool, error) {
	switch {
	case named == nil:
		return !a.Optional, nil
	case named.Name != a.Name:
		return false, fmt.Errorf("the chain's application is %.80q, and this program has only %q: run its nodes with a program that has it",
			named.Name, a.Name)
	}
	return true, nil
}

// open returns the application for a node that is about to open, or nil if its chain has none.
func (a *App) open(ctx context.Context, cfg node.Config, swarm bool) (node.Application, error) {
	if runs, err := a.runsOn(cfg.Genesis.App); !runs {
		return nil, err
	}
	// A second process must be refused before its application touches the files of the first.
	lock, err := store.Reserve(cfg.DataDir)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	dir := filepath.Join(cfg.DataDir, home.AppDir)
	if err := atomicfile.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	app, err := a.Open(ctx, Env{Genesis: cfg.Genesis, SigningKey: cfg.Keys.SigningPublic(), Swarm: swarm, Dir: dir, Logger: cfg.Logger.With("app", a.Name)})
	if err == nil && app == nil {
		err = errors.New("App.Open returned nil")
	}
	if err != nil {
		_ = os.Remove(dir) // only if it is empty, so that a home which has never run still has no data
		return nil, fmt.Errorf("opening the application %s: %w", a.Name, err)
	}
	return app, nil
}

func closeApp(app node.Application) error {
	if closer, ok := app.(io.Closer); ok {
		if err := closer.Close(); err != nil {
			return fmt.Errorf("closing the application: %w", err)
		}
	}
	return nil
}

// serveApp runs an application that is a [Server] until ctx ends.
func serveApp(ctx context.Context, app node.Application, n *node.Node) error {
	server, ok := app.(Server)
	if !ok {
		return nil
	}
	// What a server says of being stopped, or of a node that has failed, is no news.
	if err := server.Serve(ctx, n); err != nil && ctx.Err() == nil && n.Err() == nil {
		return fmt.Errorf("the application's server failed: %w", err)
	}
	return nil
}
