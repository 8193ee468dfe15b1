package cli

import (
	"context"
	"os"
	"slices"
	"strings"

	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/node"
)

// A reloader reads the config of a running node again at each SIGHUP.
type reloader struct {
	hangups <-chan os.Signal
	read    func() (*home.Home, error) // with the variables and the flags
	started home.Config
	log     *logging.Log
}

func (r reloader) run(ctx context.Context, n *node.Node) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.hangups:
			if err := r.reload(n); err != nil {
				r.log.Error("the config was not reloaded, and nothing has changed", "error", err)
			}
		}
	}
}

func (r reloader) reload(n *node.Node) error {
	h, err := r.read()
	if err != nil {
		return err
	}
	var cfg node.Config
	if err := applySettings(h, &cfg); err != nil {
		return err
	}
	if _, err := n.Reload(cfg); err != nil {
		return err
	}
	c, taken := h.Config, []string{"peers", "observers", "log_level"}
	if r.started.HTTPCert != "" && c.HTTPCert != "" {
		taken = append(taken, "http_cert", "http_key")
	}
	if err := r.log.SetLevel(c.LogLevel); err != nil {
		return err
	}
	r.log.Info("reloaded the config", "peers", len(c.Peers), "observers", len(c.Observers), "log_level", c.LogLevel)
	if rest := slices.DeleteFunc(r.started.Changed(&c), func(key string) bool { return slices.Contains(taken, key) }); len(rest) > 0 {
		r.log.Warn("some changed settings need a restart", "keys", strings.Join(rest, ","))
	}
	return nil
}
