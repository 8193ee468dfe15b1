package kv

import (
	"context"
	"fmt"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/textfile"
)

// FirstState checks a text whose lines are KEY=VALUE, and returns it as a genesis should hold
// it: in UTF-8, in the order of the keys, and without empty lines. No key may come twice.
func FirstState(text []byte) ([]byte, error) {
	values, err := parseState(text)
	if err != nil {
		return nil, err
	}
	var state []byte
	for key, value := range values.Scan {
		state = fmt.Appendf(state, "%s=%s\n", key, value)
	}
	return state, nil
}

// Init implements [node.Initializer]. The genesis's state is a text that [FirstState] accepts.
func (s *Store) Init(_ context.Context, genesis *chain.Genesis) error {
	values, err := parseState(genesis.AppState())
	if err != nil {
		return fmt.Errorf("the first state of %s: %w", Name, err)
	}
	s.replace(values, 0, chain.Hash{})
	return nil
}

func parseState(text []byte) (*tree, error) {
	text, err := textfile.Decode(text)
	if err != nil {
		return nil, err
	}
	values := new(tree)
	for i, line := range strings.Split(textfile.UnifyLineEnds(string(text)), "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		key, value, found := strings.Cut(line, "=")
		if !found || key == "" {
			return nil, fmt.Errorf("line %d: want KEY=VALUE, not %.40q", i+1, line)
		}
		if strings.HasPrefix(key, "\ufeff") { // it would be lost if that key came first in the genesis
			return nil, fmt.Errorf("line %d starts with a byte order mark, as when files are joined; remove it", i+1)
		}
		if _, twice := values.Set(key, value); twice {
			return nil, fmt.Errorf("line %d: an earlier line has the key %.40q too; keep one of them", i+1, key)
		}
	}
	return values, nil
}
