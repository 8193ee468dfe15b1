package node_test

import (
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestReloadNamesWhatNeedsARestart(t *testing.T) {
	t.Parallel()
	var cfg node.Config
	h := startHTTPNet(t, testnet.Options{Nodes: 1, Configure: func(_ int, c *node.Config) { cfg = *c }})
	cfg.Observers, cfg.Announce, cfg.KeepBlocks = []string{"12D3KooWLn2DAvP7h8te24hNZfSVcNv6jSMsKsQEA2qfYHYAntRd"}, []string{}, 5
	if fields, err := h.Node(0).Reload(cfg); err != nil || !slices.Equal(fields, []string{"KeepBlocks"}) {
		t.Errorf("got %q, %v", fields, err)
	}
	cfg.Peers = []string{"nowhere"}
	if _, err := h.Node(0).Reload(cfg); err == nil || !strings.Contains(err.Error(), "nowhere") {
		t.Errorf("a bad peer gives %v", err)
	}
}

func TestAHandlerThatBlocksHoldsNothingUp(t *testing.T) {
	t.Parallel()
	reader, writer := io.Pipe()
	defer reader.Close()
	h := startHTTPNet(t, testnet.Options{Nodes: 2, Configure: func(_ int, cfg *node.Config) {
		cfg.Logger = slog.New(slog.NewTextHandler(writer, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}})
	h.await(0, "GET /v1/status", "the log ")
	h.commit(0, "x")
	h.await(0, "GET /v1/status", "the log has lost lines")
	h.check(h.Node(0).Close())
}
