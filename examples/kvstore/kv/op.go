package kv

import (
	"encoding/json"
	"errors"
	"fmt"
)

// Kind is what an operation does.
type Kind string

// The kinds. Each answers with the value that its key held before it.
const (
	Get Kind = "get"
	Put Kind = "put"
)

// Op is an operation. Reads go through the chain too, so they are never out of date.
type Op struct {
	Client string `json:"client"`
	// Nonce must be above the client's last, so no operation takes effect twice.
	Nonce uint64 `json:"nonce"`
	Kind  Kind   `json:"kind"`
	Key   string `json:"key"`
	Value string `json:"value,omitempty"`
}

// Tx returns the operation as a transaction.
func (op Op) Tx() []byte {
	tx, _ := json.Marshal(op) // strings and numbers always encode
	return tx
}

func parse(tx []byte) (Op, error) {
	var op Op
	if err := json.Unmarshal(tx, &op); err != nil {
		return Op{}, fmt.Errorf("want an operation in JSON: %w", err)
	}
	if op.Kind != Get && op.Kind != Put {
		return Op{}, fmt.Errorf("the kind must be get or put, not %.20q", op.Kind)
	}
	if op.Client == "" || op.Key == "" {
		return Op{}, errors.New("an operation needs a client and a key")
	}
	return op, nil
}
