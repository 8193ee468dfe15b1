package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/bench/simplexnode"
)

// simplexMargin is what a round of Simplex may take beyond the two delays of its proposal
// and its votes. A leader that is down is soon blacklisted, and then costs no timeout.
const simplexMargin = 100 * time.Millisecond

// startSimplex never starts the node that is down.
func (j job) startSimplex(_ context.Context, dir string, l *ledger, links links) (submitFunc, error) {
	private, members := simplexKeys(len(links))
	conns, err := links.connect(j.Scenario.live())
	if err != nil {
		return nil, err
	}
	nodes := make([]*simplexnode.Node, len(conns))
	for i := range nodes {
		nodes[i], err = simplexnode.Start(simplexnode.Config{
			Dir: filepath.Join(dir, fmt.Sprint("simplex", i)), Key: private[i], Members: members, Peers: conns[i], Timeout: j.SimplexTimeout,
			Apply: func(height uint64, txs [][]byte) { l.commit(i, height, false, slices.Values(txs)) },
		})
		if err != nil {
			return nil, err
		}
	}
	return func(_ context.Context, node int, txs [][]byte) error {
		for _, tx := range txs {
			if err := nodes[node].Submit(bytes.Clone(tx)); err != nil {
				return err
			}
		}
		return nil
	}, nil
}

// simplexKeys sorts the keys, so that the nodes lead in the order of their numbers.
func simplexKeys(members int) (private []ed25519.PrivateKey, public []ed25519.PublicKey) {
	publicOf := func(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }
	for range members {
		_, key, _ := ed25519.GenerateKey(nil) // the system's randomness does not fail
		private = append(private, key)
	}
	slices.SortFunc(private, func(a, b ed25519.PrivateKey) int { return bytes.Compare(publicOf(a), publicOf(b)) })
	for _, key := range private {
		public = append(public, publicOf(key))
	}
	return private, public
}

// connect joins each pair of the first so many nodes, and returns each node's ends by peer.
func (all links) connect(nodes int) ([]map[int]net.Conn, error) {
	conns := make([]map[int]net.Conn, nodes)
	for i := range conns {
		conns[i] = map[int]net.Conn{}
	}
	listeners := make([]net.Listener, nodes)
	for i := range listeners { // all before the first dial, which could take one of the ports
		listener, err := net.Listen("tcp", all[i].listen)
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		listeners[i] = listener
	}
	for i, listener := range listeners {
		for peer := range i {
			var err error
			if conns[peer][i], err = net.Dial("tcp", all[i].dialledBy(peer)); err != nil {
				return nil, err
			}
			if conns[i][peer], err = listener.Accept(); err != nil {
				return nil, err
			}
		}
	}
	return conns, nil
}
