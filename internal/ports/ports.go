// Package ports finds free ports on loopback, for tests that run nodes as processes.
package ports

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
)

// Ports come in blocks, from below those that the system gives to outgoing connections.
const (
	firstPort  = 10000
	blockPorts = 20
	blocks     = 800
)

// A Block is 19 free ports, from Base on. A listener on the twentieth keeps other callers
// of [Claim], in any process, off the block.
type Block struct {
	Base  int
	claim net.Listener
}

// Claim returns a block that nobody uses.
func Claim() (Block, error) {
	for _, i := range rand.Perm(blocks) {
		base := firstPort + i*blockPorts
		claim, err := listen(base + blockPorts - 1)
		if err != nil {
			continue
		}
		b := Block{base, claim}
		if b.free() {
			return b, nil
		}
		b.Release()
	}
	return Block{}, errors.New("no ports are free on 127.0.0.1")
}

// Release lets others claim the block.
func (b Block) Release() { _ = b.claim.Close() }

func (b Block) free() bool {
	for port := b.Base; port < b.Base+blockPorts-1; port++ {
		if trial, err := listen(port); err != nil || trial.Close() != nil {
			return false
		}
	}
	return true
}

func listen(port int) (net.Listener, error) { return net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)) }
