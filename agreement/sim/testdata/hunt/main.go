// Command hunt is the simulator alone, for tests that compile a fault into it. It
// reads a hunt as JSON and writes the report.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"

	"github.com/coincide-bft/coincide/agreement/sim"
)

func main() {
	var hunt struct {
		Config sim.Config
		Runs   int
	}
	if err := json.NewDecoder(os.Stdin).Decode(&hunt); err != nil {
		log.Fatal(err)
	}
	report, err := sim.Run(context.Background(), hunt.Config, hunt.Runs, nil)
	if err != nil {
		log.Fatal(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(report); err != nil {
		log.Fatal(err)
	}
}
