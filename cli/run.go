package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/node"
)

func newRunCommand(p Program) *cobra.Command {
	var (
		dir        string
		passphrase passphraseSource
	)
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run one node until SIGINT or SIGTERM",
		Long: `Run starts the node of a home, and logs to standard error. If the node fails, it
says why and exits with 1.

A setting comes from its flag, or else from its variable (COINCIDE_LOG_LEVEL for
--log-level), or else from the home's config.toml. SIGHUP takes up peers, observers,
log_level and a renewed certificate.`,
		Example: `  coincide run --home net/node0
  coincide run --home alice --log-format json --keep-blocks 100000`,
		Args: cobra.NoArgs,
	}
	addHomeFlag(cmd, &dir)
	passphrase.add(cmd)
	flags := addSettingFlags(cmd)
	p.App.addRunFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP) // never undone, or a late one would kill a node that is stopping
		read := func() (*home.Home, error) {
			h, err := openHome(dir)
			if err != nil {
				return nil, err
			}
			return h, flags.apply(&h.Config)
		}
		h, err := read()
		if err != nil {
			return err
		}
		cfg, err := nodeConfig(h, passphrase.read)
		if err != nil {
			return err
		}
		outliveTheLog()
		log, err := logging.Setup(cmd.ErrOrStderr(), h.Config.LogLevel, h.Config.LogFormat)
		if err != nil {
			return err
		}
		defer log.Close()
		cfg.Logger = log.Logger
		if err := runNode(cmd.Context(), p, cfg, reloader{hangups, read, h.Config, log}); err != nil {
			fmt.Fprint(log, failure(cmd, err))
			return errLogged
		}
		return nil
	}
	return cmd
}

// errLogged is a failure that has been told through the log. Printing it could block for ever.
var errLogged = errors.New("the log has the cause")

// nodeConfig loads a home, with the settings that h has after its overrides.
func nodeConfig(h *home.Home, passphrase func() ([]byte, error)) (node.Config, error) {
	cfg, err := node.LoadHome(h.Dir, passphrase)
	if err != nil {
		return cfg, err
	}
	err = applySettings(h, &cfg)
	return cfg, err
}

func applySettings(h *home.Home, cfg *node.Config) error {
	c := h.Config
	if c.Exposed() && c.HTTPToken == "" {
		return fmt.Errorf("http is %s, which other machines can reach: set http_token in %s, or COINCIDE_HTTP_TOKEN",
			c.HTTP, h.Path(home.ConfigFile))
	}
	cfg.Listen, cfg.Announce, cfg.Peers, cfg.Observers, cfg.MDNS = c.Listen, c.Announce, c.Peers, c.Observers, c.MDNS
	cfg.HTTP, cfg.HTTPToken, cfg.HTTPOrigins = c.HTTP, c.HTTPToken, c.HTTPOrigins
	cfg.HTTPCert, cfg.HTTPKey = h.TLSFiles()
	cfg.Trust, cfg.NoIndex, cfg.KeepBlocks, cfg.HaltHeight = c.Checkpoint(), c.NoIndex, c.KeepBlocks, c.HaltHeight
	cfg.SnapshotBlocks, cfg.NoSnapshots, cfg.FromSnapshot = c.SnapshotBlocks, c.NoSnapshots, c.FromSnapshot
	return nil
}

// runNode opens the application and then the node, and closes them the other way round.
func runNode(ctx context.Context, p Program, cfg node.Config, reloads reloader) (err error) {
	if cfg.App, err = p.App.open(ctx, cfg, false); err != nil {
		if ctx.Err() != nil {
			return nil // an opener has its own ways to say that it was interrupted
		}
		return err
	}
	n, err := node.Open(ctx, cfg)
	if err != nil {
		if errors.Is(err, context.Canceled) && ctx.Err() != nil {
			err = nil
		}
		return errors.Join(err, closeApp(cfg.App))
	}
	narrator := newNarrator(cfg, currentBuild(p.Version).Version, n.Status(), time.Now())
	tasks, running := errgroup.WithContext(ctx)
	tasks.Go(func() error { reloads.run(running, n); return nil })
	tasks.Go(func() error { return serveApp(running, cfg.App, n) })
	tasks.Go(func() error { return watchNode(running, n, narrator) })
	if err = errors.Join(tasks.Wait(), n.Close(), closeApp(cfg.App)); err == nil {
		cfg.Logger.Info("stopped", "height", n.Height())
	}
	return err
}

// watchNode logs how the node does, until ctx ends or the node fails.
func watchNode(ctx context.Context, n *node.Node, narrator *narrator) error {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-n.Done():
			return fmt.Errorf("the node failed: %w", n.Err())
		case now := <-ticker.C:
			narrator.note(n.Status(), now)
		}
	}
}
