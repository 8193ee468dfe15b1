package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// This writes through one node of a key-value store, and reads through another.
func Example() {
	ctx := context.Background()
	network, err := testnet.Start(ctx, testnet.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.App = "127.0.0.1:0", new(kv.Store)
	}})
	check(err)
	defer network.Close()

	writer, err := client.New(network.Node(0).URL(), client.Config{})
	check(err)
	defer writer.Close()
	receipt, err := writer.SubmitAndWait(ctx, []byte("colour=blue"))
	check(err)
	fmt.Println("failed:", receipt.Failed())

	reader, err := client.New(network.Node(1).URL(), client.Config{})
	check(err)
	defer reader.Close()
	answer, err := reader.Query(ctx, client.Query{Path: "colour", MinHeight: receipt.Height})
	check(err)
	fmt.Printf("colour: %s\n", answer.Value)

	if _, err := reader.Query(ctx, client.Query{Path: "size", Fresh: true}); errors.Is(err, client.ErrNotFound) {
		fmt.Println("nobody has set a size")
	}
	// Output:
	// failed: false
	// colour: blue
	// nobody has set a size
}
