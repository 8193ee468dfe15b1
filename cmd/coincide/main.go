// Command coincide runs, sizes and inspects Coincide networks.
package main

import "github.com/coincide-bft/coincide/cli"

// version is set for a release, with -ldflags "-X main.version=v1.2.3".
var version string

func main() {
	cli.Main(cli.Program{Version: version})
}
