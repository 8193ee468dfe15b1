package cli

import (
	"fmt"
	"math"
	"testing"
)

func TestPrintedRunCommandsCanBePasted(t *testing.T) {
	t.Chdir(t.TempDir())
	p := bank()
	p.startedAs = "./bank"
	p.App.TestnetFlags = func(port func() int) string { return fmt.Sprintf("--a %d --b %d", port(), port()) }
	p.wantExit(t.Context(), t, "testnet init --nodes 2 --dir a&b", exitDone,
		"  ./bank run --home 'a&b/node0' --a 27100 --b 27200\n", "  ./bank run --home 'a&b/node1' --a 27101 --b 27201\n")
	p.wantExit(t.Context(), t, "join --home a&b/node0", exitDone, " ./bank run")
	p.startedAs = t.TempDir() + "/exe/main"
	p.made(t, "", "  bank run --home")
}

func TestSparePortsAreAllDifferent(t *testing.T) {
	for _, nodes := range []int{1, 50, 51, 1000} {
		for _, base := range []int{1, 27000, math.MaxUint16 - 2*nodes - 150, math.MaxUint16 + 1 - 2*nodes} {
			taken := map[int]bool{}
			for i := range nodes {
				spare := sparePorts(base, nodes, i)
				for _, port := range []int{base + 2*i, base + 2*i + 1, spare(), spare()} {
					if taken[port] || port < 1 || port > math.MaxUint16 {
						t.Fatalf("node %d of %d, from port %d, gets port %d", i, nodes, base, port)
					}
					taken[port] = true
				}
			}
		}
	}
}
