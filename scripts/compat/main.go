// Compat fails if the working tree breaks what the release promised: its Go API, commands
// and flags, routes and JSON keys, or stored fixtures. It needs the clone's history;
// docs/upgrading.md describes it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// A check returns what the current version breaks, a line each.
type check struct {
	name    string
	compare func(ctx context.Context, released, current release.Version) ([]string, error)
}

var checks = []check{
	{"Go API", compareGoAPI},
	{"commands and flags", compareCommands},
	{"routes and JSON keys", compareRoutes},
	{"stored fixtures", compareFixtures},
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "compat takes no arguments; it compares the working tree with the release", release.Commit)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := compat(ctx)
	stop()
	if err != nil {
		log.Fatal("FAILED: ", err)
	}
}

func compat(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "coincide-compat-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	released, current, err := release.Build(ctx, dir)
	if err != nil {
		return err
	}
	return runChecks(ctx, os.Stdout, checks, released, current)
}

func runChecks(ctx context.Context, out io.Writer, checks []check, released, current release.Version) error {
	var failures []error
	for _, c := range checks {
		switch breaks, err := c.compare(ctx, released, current); {
		case err != nil:
			failures = append(failures, fmt.Errorf("%s: %w", c.name, err))
		case len(breaks) > 0:
			fmt.Fprintln(out, "BROKEN", c.name)
			for _, line := range breaks {
				fmt.Fprintln(out, "      ", line)
			}
			failures = append(failures, fmt.Errorf("%s: keep what release %.7s had, and add beside it", c.name, release.Commit))
		default:
			fmt.Fprintln(out, "ok    ", c.name)
		}
	}
	return errors.Join(failures...)
}
