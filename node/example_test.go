package node_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A chain of one member, whose application prints each transaction.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	genesis, keys, err := testnet.Found(1, chain.GenesisOptions{})
	if err != nil {
		log.Panic(err)
	}
	app := node.ApplyFunc(func(b *chain.Block) error {
		for _, tx := range b.Txs() {
			fmt.Printf("applied %s\n", tx.Bytes())
		}
		return nil
	})
	n, err := node.Open(ctx, node.Config{Genesis: genesis, Keys: keys[0], DataDir: dir, App: app})
	if err != nil {
		log.Panic(err)
	}
	defer n.Close()

	receipt, err := n.SubmitAndWait(ctx, []byte("hello"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("final in block", receipt.Height)
	// Output:
	// applied hello
	// final in block 1
}

// Three of four members admit a fifth. The block that ends the epoch has the new set.
func ExampleNode_Approve() {
	ctx := context.Background()
	cluster, err := testnet.Start(ctx, testnet.Options{Nodes: 4})
	if err != nil {
		log.Panic(err)
	}
	defer cluster.Close()
	_, card, err := cluster.Add(ctx)
	if err != nil {
		log.Panic(err)
	}

	for i := range 3 {
		change, err := cluster.Node(i).Approve(ctx, chain.Edit{Add: &card})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("approvals still needed:", change.Needed)
	}
	for b, err := range cluster.Node(0).Blocks(ctx, 1) {
		if err != nil {
			log.Panic(err)
		}
		if b.NewSet != nil {
			fmt.Printf("epoch %d has %d members\n", b.NewSet.Epoch, len(b.NewSet.Members))
			break
		}
	}
	// Output:
	// approvals still needed: 2
	// approvals still needed: 1
	// approvals still needed: 0
	// epoch 1 has 5 members
}
