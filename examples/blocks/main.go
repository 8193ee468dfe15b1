// Blocks has four nodes agree on blocks that the application builds. There are no
// transactions: each block's payload is the next prime number.
package main

import (
	"context"
	"fmt"
	"log"
	"math/big"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// primes needs no lock: the node calls all of these methods from one goroutine.
type primes struct{ last int64 }

var _ node.Builder = (*primes)(nil)

func (p *primes) next() *big.Int {
	n := p.last + 1
	for !big.NewInt(n).ProbablyPrime(0) { // exact below 2^64
		n++
	}
	return big.NewInt(n)
}

func (p *primes) BuildPayload(context.Context, uint64) ([]byte, error) {
	return []byte(p.next().String()), nil
}

// ValidatePayload depends on the chain alone, so every member gives the same answer.
func (p *primes) ValidatePayload(_ context.Context, _ uint64, payload []byte) error {
	if string(payload) != p.next().String() {
		return fmt.Errorf("%.20q is not the prime after %d", payload, p.last)
	}
	return nil
}

func (p *primes) Applied(context.Context) (uint64, chain.Hash, error) {
	return 0, chain.Hash{}, nil // nothing is saved, so the node replays every block
}

func (p *primes) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	if b.Proposed() { // a height may end in an empty block, which nobody built
		p.last = p.next().Int64()
	}
	return chain.Hash{}, nil
}

func main() {
	if err := run(context.Background(), 5); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, count int) error {
	cluster, err := testnet.Start(ctx, testnet.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.App = &primes{} },
	})
	if err != nil {
		return err
	}
	defer cluster.Close()

	n := cluster.Node(0)
	if err := n.RequestBlock(); err != nil { // an idle network makes none
		return err
	}
	for b, err := range n.Blocks(ctx, 1) {
		if err != nil {
			return err
		}
		if b.Proposed() {
			fmt.Printf("agreed on %s\n", b.Payload)
			if count--; count == 0 {
				break
			}
		}
		if err := n.RequestBlock(); err != nil {
			return err
		}
	}
	return nil
}
