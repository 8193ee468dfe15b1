package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/node"
)

func newRunCommand() *cobra.Command {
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
		if err := runNode(cmd.Context(), cfg, reloader{hangups, read, h.Config, log}); err != nil {
			fmt.Fprintf(log, "%s: %v%s\n", cmd.CommandPath(), err, permissionHint(err))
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
	return nil
}

func runNode(ctx context.Context, cfg node.Config, reloads reloader) (err error) {
	n, err := node.Open(ctx, cfg)
	if err != nil {
		if errors.Is(err, context.Canceled) && ctx.Err() != nil {
			return nil
		}
		return err
	}
	defer func() {
		if err = errors.Join(err, n.Close()); err == nil {
			cfg.Logger.Info("stopped", "height", n.Height())
		}
	}()
	reloading, stopReloading := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer stopReloading()
	tasks.Go(func() { reloads.run(reloading, n) })
	narrator := newNarrator(cfg, n.Status(), time.Now())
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
