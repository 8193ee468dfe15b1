package httpapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

func (s *Server) getTx(w http.ResponseWriter, r *http.Request) error {
	id, err := chain.ParseHash(r.PathValue("hash"))
	if err != nil {
		return refuse(http.StatusBadRequest, "the transaction's hash: %v", err)
	}
	return s.answer(w, r, s.encoders, func() ([]byte, error) {
		receipt, err := s.backend.Locate(id)
		if err != nil {
			return nil, err
		}
		b, err := s.backend.Block(receipt.Height)
		if err != nil {
			return nil, err
		}
		proof, err := b.Prove(receipt.Index)
		if err != nil {
			return nil, err
		}
		return json.Marshal(client.Located{Receipt: withOwnResult(receipt), Proof: proof})
	})
}

func (s *Server) getBlock(w http.ResponseWriter, r *http.Request) error {
	height := max(s.backend.Height(), 1)
	if text := r.PathValue("height"); text != "latest" {
		var err error
		if height, err = parseNumber("the height", text); err != nil {
			return err
		}
	}
	return s.answer(w, r, s.encoders, s.blockEncoder(height))
}

func (s *Server) blockEncoder(height uint64) func() ([]byte, error) {
	return func() ([]byte, error) {
		b, err := s.backend.Block(height)
		if err != nil {
			return nil, err
		}
		return b.MarshalJSON()
	}
}

func parseNumber(what, text string) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, refuse(http.StatusBadRequest, "%s must be a whole number, not %.40q", what, text)
	}
	return n, nil
}

func (s *Server) getEvidence(w http.ResponseWriter, r *http.Request) error {
	return s.answer(w, r, s.views, func() ([]byte, error) {
		evidence, err := s.backend.Evidence()
		if err != nil {
			return nil, err
		}
		all, name := client.Accusations{Evidence: append([]chain.Evidence{}, evidence...), Names: []string{}}, s.namer()
		for _, e := range evidence {
			all.Names = append(all.Names, name(e.Epoch, e.Signer))
		}
		return json.Marshal(all)
	})
}

// namer returns a function that names members, and looks each epoch up once.
func (s *Server) namer() func(epoch uint64, member int) string {
	sets := map[uint64]*chain.Set{}
	return func(epoch uint64, member int) string {
		set, known := sets[epoch]
		if !known {
			set = s.backend.Set(epoch)
			sets[epoch] = set
		}
		if set == nil || member < 0 || member >= len(set.Members) {
			return fmt.Sprintf("member %d of epoch %d", member, epoch)
		}
		return set.Members[member].Name
	}
}
