package main

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/prometheus/procfs"
)

const (
	anyLoopbackPort = "127.0.0.1:0"
	tcpEstablished  = 1 // the state's number in /proc/net/tcp
)

// links says where each node listens, and what its peers dial.
type links []link

type link struct {
	listen, dial string
	relay        *relay // nil without a delay, and then the two addresses are one
}

func newLinks(nodes int, delay time.Duration) (links, error) {
	var all links
	for range nodes {
		// The port stays taken until all are chosen, so that none is chosen twice.
		reserved, err := net.Listen("tcp", anyLoopbackPort)
		if err != nil {
			return nil, err
		}
		defer reserved.Close()
		l := link{listen: reserved.Addr().String(), dial: reserved.Addr().String()}
		if delay > 0 {
			if l.relay, err = newRelay(l.listen, delay); err != nil {
				return nil, err
			}
			l.dial = l.relay.listener.Addr().String()
		}
		all = append(all, l)
	}
	return all, nil
}

// checkRelayed asks the kernel whether every connection to a node comes from its relay,
// and whether there are enough of them to join each pair of the live nodes.
func (all links) checkRelayed(live int) error {
	if all[0].relay == nil {
		return nil
	}
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return err
	}
	sockets, err := proc.NetTCP() //nolint:staticcheck // slow only with very many sockets, and read once a run
	if err != nil {
		return err
	}
	relayed := 0
	for _, s := range sockets {
		local, remote := fmt.Sprintf("%s:%d", s.LocalAddr, s.LocalPort), fmt.Sprintf("%s:%d", s.RemAddr, s.RemPort)
		for i, l := range all {
			if s.St != tcpEstablished || local != l.listen {
				continue
			}
			if !l.relay.dialledFrom(remote) {
				return fmt.Errorf("%w: from %s to node %d", errDirectLink, remote, i)
			}
			relayed++
		}
	}
	if pairs := live * (live - 1) / 2; relayed < pairs {
		return fmt.Errorf("only %d connections pass the relays, for %d pairs of nodes", relayed, pairs)
	}
	return nil
}

var errDirectLink = errors.New("a connection bypasses the delay")
