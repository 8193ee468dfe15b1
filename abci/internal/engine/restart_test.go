package engine

import (
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/appconn"
)

// A killed process can lose its connections while its listener still takes new ones.
func TestARestartIsAwaitedPastTheOldListener(t *testing.T) {
	const connections = 4
	dir := t.TempDir()
	path := filepath.Join(dir, "s")
	check(os.WriteFile(filepath.Join(dir, "JOURNAL"), []byte(`finalizing 1 ""`), 0o600))
	old := must(net.Listen("unix", path))
	opened := make(chan error, 1)
	go func() {
		e, err := Open(t.Context(), Config{
			Genesis: genesis, Dir: dir, Logger: slog.New(slog.DiscardHandler), Address: must(appconn.ParseAddress("unix://" + path)), MempoolSize: 1,
		})
		if err == nil {
			err = e.Close()
		}
		opened <- err
	}()
	for range 2 {
		var conns [connections]net.Conn
		for i := range conns {
			conns[i] = must(old.Accept())
		}
		for _, c := range conns {
			check(c.Close())
		}
	}
	check(old.Close())
	restarted := server.NewSocketServer("unix://"+path, abci.NewBaseApplication())
	check(restarted.Start())
	defer func() { check(restarted.Stop()) }()
	if err := <-opened; err != nil {
		t.Fatal(err)
	}
}
