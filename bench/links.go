package main

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	anyLoopbackPort = "127.0.0.1:0"
	tcpEstablished  = 1 // the state's number in /proc/net/tcp
)

// links says where each node listens, and what its peers dial.
type links []link

type link struct {
	listen string
	relays []*relay // one for each node that may dial it; none without a delay
}

// dialledBy returns the address at which a peer reaches the node.
func (l link) dialledBy(peer int) string {
	if l.relays == nil {
		return l.listen
	}
	return l.relays[peer].listener.Addr().String()
}

func newLinks(s scenario) (links, error) {
	addresses, release, err := reservePorts(s.Nodes)
	defer release() // only once the relays have theirs
	if err != nil {
		return nil, err
	}
	all := directLinks(addresses)
	for i := range all {
		for peer := 0; peer < s.Nodes && s.delayed(); peer++ {
			r, err := newRelay(addresses[i], s.delayBetween(peer, i))
			if err != nil {
				return nil, err
			}
			all[i].relays = append(all[i].relays, r)
		}
	}
	return all, nil
}

func directLinks(addresses []string) (all links) {
	for _, address := range addresses {
		all = append(all, link{listen: address})
	}
	return all
}

// reservePorts keeps free loopback ports taken until release, so that none is chosen twice.
func reservePorts(count int) (addresses []string, release func(), _ error) {
	var listeners []net.Listener
	release = func() {
		for _, l := range listeners {
			_ = l.Close() // it has accepted nothing
		}
	}
	for range count {
		l, err := net.Listen("tcp", anyLoopbackPort)
		if err != nil {
			return nil, release, err
		}
		listeners, addresses = append(listeners, l), append(addresses, l.Addr().String())
	}
	return addresses, release, nil
}

// deadEnd returns a loopback address that refuses connections for as long as this process runs.
func deadEnd() (string, error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	if err := unix.Bind(socket, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		return "", err
	}
	bound, err := unix.Getsockname(socket)
	if err != nil {
		return "", err
	}
	return fmt.Sprint("127.0.0.1:", bound.(*unix.SockaddrInet4).Port), nil
}

// checkRelayed asks the kernel whether every connection to a node comes from one of its
// relays, and whether each pair of the live nodes has one.
func (all links) checkRelayed(live int) error {
	if all[0].relays == nil {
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
	joined := map[[2]int]bool{}
	for _, s := range sockets {
		local, remote := fmt.Sprintf("%s:%d", s.LocalAddr, s.LocalPort), fmt.Sprintf("%s:%d", s.RemAddr, s.RemPort)
		i := slices.IndexFunc(all, func(l link) bool { return l.listen == local })
		if s.St != tcpEstablished || i < 0 {
			continue
		}
		peer := slices.IndexFunc(all[i].relays, func(r *relay) bool { return r.dialledFrom(remote) })
		if peer < 0 || peer == i {
			return fmt.Errorf("%w: from %s to node %d", errDirectLink, remote, i)
		}
		joined[[2]int{max(i, peer), min(i, peer)}] = true
	}
	for a := range live {
		for b := range a {
			if !joined[[2]int{a, b}] {
				return fmt.Errorf("no connection passes the relays between nodes %d and %d", b, a)
			}
		}
	}
	return nil
}

var errDirectLink = errors.New("a connection bypasses the delay")

// meanLateness returns what the relays have added to their delays, in milliseconds.
func (all links) meanLateness() float64 {
	var sum, writes int64
	for _, l := range all {
		for _, r := range l.relays {
			sum, writes = sum+r.lateness.sum.Load(), writes+r.lateness.writes.Load()
		}
	}
	return time.Duration(sum/max(writes, 1)).Seconds() * 1000
}
