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
	firstPort, blockPorts, blocks        = 10000, 20, 800
	firstWidePort, widePorts, wideBlocks = 28000, 100, 40
)

// A Block is free ports, from Base on. A listener on the one after them keeps other callers
// of [Claim] and [ClaimWide], in any process, off the block.
type Block struct {
	Base  int
	size  int
	claim net.Listener
}

// Claim returns a block of 19 ports that nobody uses.
func Claim() (Block, error) { return claimAmong(firstPort, blockPorts, blocks) }

// ClaimWide returns one of 99.
func ClaimWide() (Block, error) { return claimAmong(firstWidePort, widePorts, wideBlocks) }

func claimAmong(firstPort, blockPorts, blocks int) (Block, error) {
	for _, i := range rand.Perm(blocks) {
		base := firstPort + i*blockPorts
		claim, err := listen(base + blockPorts - 1)
		if err != nil {
			continue
		}
		b := Block{base, blockPorts - 1, claim}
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
	for port := b.Base; port < b.Base+b.size; port++ {
		if trial, err := listen(port); err != nil || trial.Close() != nil {
			return false
		}
	}
	return true
}

func listen(port int) (net.Listener, error) { return net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)) }
