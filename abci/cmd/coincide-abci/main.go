// Command coincide-abci is coincide for an application that speaks ABCI, CometBFT's interface.
package main

import (
	"github.com/coincide-bft/coincide/abci"
	"github.com/coincide-bft/coincide/cli"
)

// version is set by the linker in a release.
var version string

func main() { cli.Main(cli.Program{Name: "coincide-abci", Version: version, App: abci.Remote()}) }
