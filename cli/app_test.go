package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
)

// bank returns an embedder's program.
func bank() Program {
	return Program{Version: "v7", App: App{Name: "bank", Open: coincide.App.Open}}
}

// wantExit runs a line whose arguments have no spaces, and looks for parts in all that it prints.
func (p Program) wantExit(ctx context.Context, t *testing.T, line string, status int, parts ...string) {
	t.Helper()
	var stdout, stderr strings.Builder
	got := p.run(ctx, strings.Fields(line), strings.NewReader(""), &stdout, &stderr)
	out := stdout.String() + stderr.String()
	if got != status || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(out, part) }) {
		t.Errorf("%s: status %d, output %q; want %d and %q", line, got, out, status, parts)
	}
}

// made returns the genesis of a new network of one node, and its home.
func (p Program) made(t *testing.T, flags string, parts ...string) (*chain.Genesis, string) {
	t.Helper()
	dir, err := os.MkdirTemp(".", "net")
	if err != nil {
		t.Fatal(err)
	}
	p.wantExit(t.Context(), t, "testnet init --nodes 1 --dir "+dir+" "+flags, exitDone, parts...)
	g, err := home.ReadGenesis(filepath.Join(dir, home.GenesisFile))
	if err != nil {
		t.Fatal(err)
	}
	return g, filepath.Join(dir, "node0")
}

const runAlone = "run --listen /ip4/127.0.0.1/tcp/0 --http 127.0.0.1:0 --home "

func TestAProgramHasItsOwnName(t *testing.T) {
	t.Chdir(t.TempDir())
	p := bank()
	var visit func(cmd *cobra.Command, line string)
	visit = func(cmd *cobra.Command, line string) {
		var help strings.Builder
		p.run(t.Context(), strings.Fields(line+" --help"), nil, &help, io.Discard)
		if found := regexp.MustCompile(`.*[^./]\bcoincide\b.*`).FindString(help.String()); found != "" || !strings.Contains(help.String(), "bank"+line) {
			t.Errorf("the help of %q has %q:\n%s", line, found, &help)
		}
		for _, sub := range cmd.Commands() {
			visit(sub, line+" "+sub.Name())
		}
	}
	visit(newRootCommand(p), "")
	_, dir := p.made(t, "", "  bank run --home")
	p.wantExit(t.Context(), t, "join --home "+dir, exitDone, "next     bank run")
	p.wantExit(t.Context(), t, "version", exitDone, "bank v7 ")
	p.wantExit(t.Context(), t, "run --home coincide", exitFailed, "bank run: ", "coincide/config.toml", "'bank init' or 'bank testnet init'")
	Program{}.wantExit(t.Context(), t, "version", exitFailed, "needs a Name and an Open")
}

func TestWhichApplicationAGenesisNames(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		p           Program
		flags, want string
	}{{coincide, "", ""}, {coincide, "--app KV", "kv"}, {coincide, "--app bank", "bank"}, {bank(), "", "bank"}} {
		if g, _ := c.p.made(t, c.flags); (g.App == nil) != (c.want == "") || g.App != nil && g.App.Name != c.want {
			t.Errorf("%q with %s: %+v", c.flags, c.p.App.Name, g.App)
		}
	}
	const lacking = `the chain's application is "bank", and this program has only "kv"`
	_, dir := coincide.made(t, "--app bank", "Warning: "+lacking)
	refused(t, runAlone+dir, exitFailed, lacking)
	refused(t, "swarm --app bank", exitUsage, lacking)
	refused(t, "testnet init --dir net --app a/b", exitUsage, `--app: want`)
	refused(t, "testnet init --dir net --app-state state", exitUsage, "needs --app")

	putFile(t, "state", "a=1\r\n")
	succeeds(t, "genesis --out g.json --app kv --app-state state "+dir+"/member.json")
	if g, err := home.ReadGenesis("g.json"); err != nil || string(g.AppState()) != "a=1\n" {
		t.Errorf("genesis made %+v, %v", g, err)
	}
}

func TestTheFirstStateAsItIsSaved(t *testing.T) {
	t.Chdir(t.TempDir())
	binary := bank()
	binary.App.BinaryState = true
	for saved, want := range map[string]string{
		"a\né\n": "a\né\n", "\ufeffa\r\né\r\n": "a\né\n", "a\ré\r": "a\né\n", "\xff\xfea\x00\r\x00\n\x00\xe9\x00\n\x00": "a\né\n", "": "",
		"\x00\r\n": "\x00\r\n", "\x08\x01\r\n": "\x08\x01\r\n", "\xe9\r\n": "\xe9\r\n", "\x01\x00\x02\x00": "\x01\x00\x02\x00",
	} {
		putFile(t, "state", saved)
		if g, _ := bank().made(t, "--app-state state"); string(g.AppState()) != want {
			t.Errorf("%q became %q, want %q", saved, g.AppState(), want)
		}
		if g, _ := binary.made(t, "--app-state state"); string(g.AppState()) != saved {
			t.Errorf("the binary %q became %q", saved, g.AppState())
		}
	}
	putFile(t, "state", "a=1\nb\n")
	refused(t, "testnet init --dir net --app kv --app-state state", exitFailed, "state: line 2: want KEY=VALUE")
	refused(t, "swarm --app kv --app-state absent", exitFailed, "absent")
	if err := os.Truncate("state", maxStateFileBytes+1); err != nil {
		t.Fatal(err)
	}
	refused(t, "testnet init --dir net --app kv --app-state state", exitFailed, "larger than the 67108864 bytes")
	if _, err := os.Stat("net"); err == nil {
		t.Error("a network was written for a state that was refused")
	}
}

func TestAProgramsDefaults(t *testing.T) {
	t.Chdir(t.TempDir())
	p := bank()
	p.App.Limits.DigestLag, p.App.ClockDrift = 1, 5*time.Second
	p.App.FirstState = func(state []byte) ([]byte, error) { return fmt.Append(nil, state == nil), nil }
	if g, _ := p.made(t, ""); g.Limits.DigestLag != 1 || g.ClockDrift != chain.Drift(5*time.Second) || string(g.AppState()) != "true" {
		t.Errorf("without flags: %+v", g)
	}
	for _, flags := range []string{"--digest-lag 4 --clock-drift off", "--app other"} {
		if g, _ := p.made(t, flags); g.Limits.DigestLag != 4 || g.ClockDrift != 0 {
			t.Errorf("%s: %+v", flags, g)
		}
	}
	p.wantExit(t.Context(), t, "genesis --help", exitDone, "blocks back (default 1)\n", "or off (default 5s)\n")
	refused(t, "testnet init --dir net --clock-drift 1ms", exitUsage, "--clock-drift: want")
	refused(t, "swarm --clock-drift 1ms", exitUsage, "--clock-drift: want")
}

// A servingApp notes what would be wrong in the order of its life.
type servingApp struct {
	kv.Store
	t      *testing.T
	dir    string
	serve  func(ctx context.Context, n *node.Node) error
	node   *node.Node
	served bool
	closed bool
}

func (a *servingApp) Serve(ctx context.Context, n *node.Node) error {
	a.node = n
	err := a.serve(ctx, n)
	if a.served = true; n.Err() != nil {
		a.t.Errorf("the node ended before its server: %v", n.Err())
	}
	return err
}

func (a *servingApp) Close() error {
	if a.closed || !a.served || !errors.Is(a.node.Err(), node.ErrClosed) {
		a.t.Errorf("closed twice (%v), or before its server (%v) or its node", a.closed, !a.served)
	}
	a.closed = true
	return os.WriteFile(filepath.Join(a.dir, "closed"), nil, 0o600)
}

// serving returns a program whose applications run serve, and a count of those that it has closed.
func serving(t *testing.T, serve func(context.Context, *node.Node) error) (Program, func() int) {
	var mu sync.Mutex
	var apps []*servingApp
	p := bank()
	p.App.Open = func(_ context.Context, env Env) (node.Application, error) {
		mu.Lock()
		defer mu.Unlock()
		apps = append(apps, &servingApp{t: t, dir: env.Dir, serve: serve})
		return apps[len(apps)-1], nil
	}
	return p, func() int { return len(slices.DeleteFunc(apps, func(a *servingApp) bool { return !a.closed })) }
}

func TestRunServesAnApplication(t *testing.T) {
	t.Chdir(t.TempDir())
	_, dir := coincide.made(t, "") // which names no application
	ctx, interrupt := context.WithCancel(t.Context())
	var address string
	p, closed := serving(t, func(ctx context.Context, n *node.Node) error {
		if _, err := n.Submit(ctx, []byte("junk")); err == nil || address != "here" {
			return fmt.Errorf("junk was accepted, or the flag is %q", address)
		}
		second := bank()
		second.App.Open = func(context.Context, Env) (node.Application, error) { return nil, errors.New("opened twice") }
		if _, err := second.App.open(ctx, loadedHome(t, dir), false); err == nil || !strings.Contains(err.Error(), "stop that one first") {
			return fmt.Errorf("a second node on the home: %w", err)
		}
		interrupt()
		<-ctx.Done()
		return errors.New("the server is closed")
	})
	p.App.RunFlags = func(flags *flag.FlagSet) { flags.StringVar(&address, "rpc-address", "", "") }
	p.wantExit(ctx, t, runAlone+dir+" --rpc_address here", exitDone, "version=v7", "msg=stopped")
	if fileText(t, dir+"/data/app/closed"); closed() != 1 {
		t.Errorf("%d applications were closed", closed())
	}

	p, closed = serving(t, func(context.Context, *node.Node) error { return errors.New("port taken") })
	if p.wantExit(t.Context(), t, runAlone+dir, exitFailed, "bank run: the application's server failed: port taken"); closed() != 1 {
		t.Errorf("after the failure, %d applications were closed", closed())
	}
}

func TestAnOpenerThatWaitsOrFails(t *testing.T) {
	t.Chdir(t.TempDir())
	p := bank()
	_, dir := p.made(t, "")
	ctx, interrupt := context.WithCancel(t.Context())
	p.App.Open = func(ctx context.Context, _ Env) (node.Application, error) {
		interrupt()
		<-ctx.Done()
		return nil, errors.New("gave up")
	}
	p.wantExit(ctx, t, runAlone+dir, exitDone)
	p.App.Open = func(context.Context, Env) (node.Application, error) { return nil, errors.New("no such socket") }
	p.wantExit(t.Context(), t, runAlone+dir, exitFailed, "opening the application bank: no such socket")
	p.wantExit(t.Context(), t, "swarm --nodes 1", exitFailed, "node0: opening the application bank: no such socket")
	p.wantExit(t.Context(), t, "backup --out copy --home "+dir, exitFailed, "has never run")
}

func TestASwarmRunsTheApplication(t *testing.T) {
	t.Chdir(t.TempDir())
	p, closed := serving(t, func(ctx context.Context, _ *node.Node) error { <-ctx.Done(); return ctx.Err() })
	if p.wantExit(t.Context(), t, "swarm --nodes 4 --crash 1 --blocks 3", exitDone, "with 0 transactions"); closed() != 4 {
		t.Errorf("%d applications were closed", closed())
	}
	p.wantExit(t.Context(), t, "swarm --serve --rate 5", exitUsage, "no transactions for a swarm")
	p, _ = serving(t, func(context.Context, *node.Node) error { return errors.New("port taken") })
	p.wantExit(t.Context(), t, "swarm --nodes 1 --serve", exitFailed, "node0: the application's server failed: port taken")

	succeeds(t, "swarm --nodes 1 --blocks 2 --app kv")
	putFile(t, "txs", "junk\n")
	refused(t, "swarm --nodes 1 --app kv --txs txs", exitFailed, `want KEY=VALUE`)
}
