package node_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A describer's payload is all that it sees of its block.
type describer struct {
	*ledger
	judged sync.Map // the hashes that it was shown
}

func described(b *chain.Block) []byte {
	text := fmt.Append(nil, b.Height, b.Parent, b.Proposer, b.Time, b.Digest, b.Repeats)
	for index, tx := range b.Txs() {
		text = fmt.Append(text, index, tx.ID())
	}
	return text
}

func (*describer) BuildBlock(_ context.Context, draft *chain.Block) ([]byte, error) {
	return described(draft), nil
}

func (d *describer) ValidateBlock(_ context.Context, b *chain.Block) error {
	if d.judged.Store(b.Hash(), true); string(b.Payload) != string(described(b)) {
		d.world.t.Errorf("%s was built, and %s is judged", b.Payload, described(b))
		return errors.New("it is another block")
	}
	return nil
}

func TestABuilderSeesTheBlockThatIsApplied(t *testing.T) {
	t.Parallel()
	var apps [4]describer
	w := newImpatientWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		apps[i].ledger, _ = cfg.App.(*ledger)
		cfg.App = &apps[i]
	}})
	for repeats, checked := 0, 0; repeats < 10; {
		tx := w.newTx()
		var clients sync.WaitGroup
		for i := range apps {
			clients.Go(func() { _ = w.offer(i, w.newTx(), tx) })
		}
		clients.Wait()
		w.settle()
		for _, b := range apps[0].all()[checked:] {
			judged := false
			for i := range apps {
				_, shown := apps[i].judged.Load(b.Hash())
				judged = judged || shown
			}
			if b.Proposed() && (string(b.Payload) != string(described(b)) || !judged) {
				t.Fatalf("%s was built, and %s is applied; judged by its hash: %t", b.Payload, described(b), judged)
			}
			repeats, checked = repeats+len(b.Repeats), checked+1
		}
	}
}
