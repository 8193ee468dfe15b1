package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/textfile"
)

// maxSavedBytes has room for the largest block that a genesis allows, in base64 and UTF-16.
const maxSavedBytes = 1 << 30

// savedAnswers are the files that verify was given, sorted by what they hold.
type savedAnswers struct {
	blocks   []savedFile[*chain.Block]
	txs      []savedFile[savedTx]
	evidence []savedFile[[]chain.Evidence]
}

type savedFile[T any] struct {
	path  string
	value T
}

type savedTx struct {
	Hash   chain.Hash     `json:"hash"`
	Height uint64         `json:"height"`
	Proof  *chain.TxProof `json:"proof"`
}

func (s *savedAnswers) read(path string, stdin io.Reader) (err error) {
	var text []byte
	if path == "-" {
		path = "standard input"
		text, err = textfile.ReadAll(stdin, path, maxSavedBytes)
	} else {
		text, err = textfile.Read(path, maxSavedBytes)
	}
	if err != nil {
		return err
	}
	if err := s.add(path, text); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (s *savedAnswers) add(path string, text []byte) error {
	var answer struct {
		savedTx
		Certificate json.RawMessage  `json:"certificate"`
		Evidence    []chain.Evidence `json:"evidence"`
		Error       string           `json:"error"`
	}
	if err := textfile.Lenient(text, &answer); err != nil {
		return err
	}
	switch {
	case answer.Certificate != nil:
		b, err := chain.ParseBlock(text)
		if err != nil {
			return err
		}
		if b.Certificate.Step == 0 {
			return errors.New("certificate.step: it is missing; fetch the block again")
		}
		s.blocks = append(s.blocks, savedFile[*chain.Block]{path, b})
	case answer.Proof != nil:
		if proved := answer.Proof.Header.Height; answer.Height != proved {
			return fmt.Errorf("height: it is %d, but the proof is for block %d", answer.Height, proved)
		}
		s.txs = append(s.txs, savedFile[savedTx]{path, answer.savedTx})
	case answer.Evidence != nil:
		s.evidence = append(s.evidence, savedFile[[]chain.Evidence]{path, answer.Evidence})
	case answer.Error != "":
		return fmt.Errorf("it holds a node's refusal, %.200q; fetch it again", answer.Error)
	default:
		return errors.New(`it has no "certificate", "proof" or "evidence"; save an answer of GET /v1/blocks/HEIGHT, /v1/tx/HASH or /v1/evidence`)
	}
	return nil
}
