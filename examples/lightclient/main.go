// Lightclient follows a chain through a node that it does not trust. It checks each
// block's certificate, and follows the changes of members from genesis. Of Coincide it
// imports only package chain.
//
//	go run ./examples/lightclient -genesis genesis.json -node http://127.0.0.1:PORT
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

type options struct {
	node  server
	from  uint64
	count uint64
	trust chain.Checkpoint // none at height 0
}

func main() {
	var o options
	path := flag.String("genesis", "genesis.json", "the chain's genesis `file`")
	flag.StringVar(&o.node.url, "node", "", "the `URL` of a node's HTTP API")
	flag.Uint64Var(&o.from, "from", 0, "the first `height` to show (default: the node's latest)")
	flag.Uint64Var(&o.count, "count", 0, "stop after this many `blocks` (default: never)")
	flag.Func("trust", "refuse any history without the block `HEIGHT:HASH`", func(s string) error {
		return o.trust.UnmarshalText([]byte(s))
	})
	flag.Parse()
	if o.node.url == "" || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	log.SetFlags(0)
	data, err := os.ReadFile(*path)
	if err != nil {
		log.Fatal(err)
	}
	genesis, err := chain.ParseGenesis(data)
	if err != nil {
		log.Fatalf("%s: %v", *path, err)
	}
	if err := follow(context.Background(), genesis, o, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func follow(ctx context.Context, genesis *chain.Genesis, o options, out io.Writer) error {
	if o.from == 0 {
		tip, err := o.node.height(ctx)
		if err != nil {
			return err
		}
		o.from = max(tip, o.trust.Height, 1)
	}
	if o.from < o.trust.Height {
		return errors.New("-from is below the trusted block, which would not vouch for what is shown")
	}
	client, err := skipAhead(ctx, genesis, o)
	if err != nil {
		return err
	}
	for height := o.from; o.count == 0 || height-o.from < o.count; height++ {
		b, err := o.node.awaitBlock(ctx, height)
		if err != nil {
			return err
		}
		if err := client.Verify(b); err != nil {
			return err
		}
		fmt.Fprintf(out, "%d:%v epoch %d, %d transactions\n", b.Height, b.Hash(), b.Epoch, b.TxCount())
		if b.NewSet != nil {
			fmt.Fprintf(out, "epoch %d begins, with %d members\n", b.NewSet.Epoch, len(b.NewSet.Members))
		}
	}
	return nil
}

// skipAhead fetches just the trusted block and those that ended an epoch. The node's
// list of them is only a hint: without one, the next set's blocks do not verify.
func skipAhead(ctx context.Context, genesis *chain.Genesis, o options) (*chain.Client, error) {
	heights, err := o.node.epochEnds(ctx)
	if err != nil {
		return nil, err
	}
	heights = slices.DeleteFunc(heights, func(end uint64) bool { return end >= o.from })
	var trusted *chain.Checkpoint
	if o.trust.Height > 0 {
		trusted, heights = &o.trust, append(heights, o.trust.Height)
	}
	slices.Sort(heights)
	var blocks []*chain.Block
	for _, height := range slices.Compact(heights) {
		b, err := o.node.block(ctx, height)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, b)
	}
	return chain.VerifyHistory(genesis, trusted, blocks)
}
