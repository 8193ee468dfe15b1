package home

import (
	"encoding/json"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/textfile"
)

const (
	maxConfigBytes  = 1 << 20
	maxCardBytes    = 64 << 10
	maxGenesisBytes = 256 << 20 // half a million members

	// riskSlack, in bits, allows for another machine's floating point.
	riskSlack = 1e-6
)

// ReadGenesis reads and checks a genesis file. It also measures a sampled committee,
// which the chain's own rules, being in integers, cannot.
func ReadGenesis(path string) (*chain.Genesis, error) {
	g, err := readFile(path, maxGenesisBytes, chain.ParseGenesis)
	if err != nil {
		return nil, err
	}
	risk := g.RulesOf(&g.Set).Risk(g.Committee)
	if bits := min(risk.StallBits, risk.ForkBits); bits+riskSlack < float64(g.Policy.Security) {
		return nil, fmt.Errorf("%s: committee: it fails with a chance of 2^-%.1f, but policy.security promises 2^-%d; make the genesis again with 'coincide genesis'",
			path, bits, g.Policy.Security)
	}
	return g, nil
}

// WriteGenesis writes a new genesis file. If path exists, the error wraps [fs.ErrExist].
func WriteGenesis(path string, g *chain.Genesis) error {
	data, err := indented(g)
	if err != nil {
		return err
	}
	return atomicfile.Create(path, data, 0o644)
}

// ReadCard reads a member's card, and checks that it proves its keys.
func ReadCard(path string) (chain.Card, error) { return readFile(path, maxCardBytes, chain.ParseCard) }

func readFile[T any](path string, limit int64, parse func([]byte) (T, error)) (value T, err error) {
	data, err := textfile.Read(path, limit)
	if err != nil {
		return value, err
	}
	if value, err = parse(data); err != nil {
		return value, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}

func indented[T any](value T) ([]byte, error) {
	data, err := json.MarshalIndent(value, "", "  ")
	return append(data, '\n'), err
}
