package cli

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/testnet"
)

func TestANetworkIsMadeAsPlanSays(t *testing.T) {
	const sizes = "--nodes 30 --faulty 5 --security 1"
	for flags, adaptive := range map[string]bool{sizes: true, sizes + " --static": false} {
		dir := t.TempDir()
		stdout, stderr, status := runCLI(t, append(strings.Fields("testnet init "+flags), "--dir", dir)...)
		if status != exitDone || strings.Contains(stdout, "bound to values") != adaptive || strings.Contains(stderr, "can fork") == adaptive {
			t.Fatalf("%s: status %d\n%s%s", flags, status, stdout, stderr)
		}
		g, err := home.ReadGenesis(filepath.Join(dir, home.GenesisFile))
		if err != nil {
			t.Fatal(err)
		}
		planned, _, _ := runCLI(t, strings.Fields("plan --json "+flags)...)
		if r := parsePlan(t, planned); g.Adaptive != adaptive || r.Adaptive != adaptive || g.Committee.Lambda != r.Lambda || g.Committee.W != r.W {
			t.Errorf("%s: made %+v, adaptive %v, and planned %s", flags, g.Committee, g.Adaptive, planned)
		}
	}
}

func TestAChangeWarnsOfSampledStaticSeats(t *testing.T) {
	for _, c := range []struct {
		next node.Change
		want string
	}{
		{node.Change{Committee: sortition.Committee{N: 7, F: 2, Lambda: 7, W: 5}}, ""},
		{node.Change{Committee: sortition.Committee{N: 900, F: 90, Lambda: 120, W: 90}, Adaptive: true}, ""},
		{node.Change{Committee: sortition.Committee{N: 900, F: 90, Lambda: 120, W: 90}}, "can fork the chain"},
		{node.Change{Committee: sortition.Committee{N: 900, F: 89, Lambda: 120, W: 90}}, "samples with static seats"},
	} {
		var out strings.Builder
		if warnOfStaticSeats(&out, "coincide", c.next); !strings.Contains(out.String(), c.want) || (c.want == "") != (out.Len() == 0) {
			t.Errorf("%+v: %q", c.next, &out)
		}
	}
}

func TestRulesSetBindsTheSeats(t *testing.T) {
	cluster := startServing(t, testnet.Options{Nodes: 2}, "")
	url, set := cluster.Node(0).URL(), strings.Fields("rules set --adaptive")
	askNode(t, url, strings.Fields("rules set --adaptive=false"), exitUsage, "cannot be turned off")
	askNode(t, url, set, exitDone, "1 more approval", "adaptive from false to true")
	askNode(t, url, strings.Fields("status --json"), exitDone, `"adaptive":false`)
	askNode(t, cluster.Node(1).URL(), set, exitDone, "no more approvals are needed")
	awaitOutput(t, url, "rules show --json", `"adaptive":true`)
	awaitOutput(t, url, "status --json", `"adaptive":true`)
	for _, command := range []string{"status", "members list", "rules show"} {
		askNode(t, url, strings.Fields(command), exitDone, "bound to values")
	}
	askNode(t, url, set, exitDone, "so already")
	askNode(t, url, strings.Fields("submit --wait bound"), exitDone)
}
