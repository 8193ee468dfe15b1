package httpapi

import (
	"encoding/json"
	"net/http"
	"sync"

	"github.com/coincide-bft/coincide/chain"
)

// genesisView serves every client from one encoding, made when the first asks. With an
// application's first state it may be larger than the budget for answers.
func genesisView(genesis func() *chain.Genesis) handler {
	encode := sync.OnceValues(func() ([]byte, error) {
		body, err := json.Marshal(genesis())
		return append(body, '\n'), err
	})
	return func(w http.ResponseWriter, _ *http.Request) error {
		body, err := encode()
		if err == nil {
			writeBody(w, http.StatusOK, body)
		}
		return err
	}
}
