package p2p

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	// maxAddresses bounds the addresses taken for one peer from one source.
	maxAddresses = 24
	// maxAddressBytes leaves room for the longest DNS name.
	maxAddressBytes = 512
	// quicDelay is the head start of TCP, which moves batches for less CPU.
	quicDelay = 300 * time.Millisecond
)

func isIP(c multiaddr.Component) bool {
	return c.Code() == multiaddr.P_IP4 || c.Code() == multiaddr.P_IP6
}

func isName(c multiaddr.Component) bool {
	return c.Code() == multiaddr.P_DNS || c.Code() == multiaddr.P_DNS4 || c.Code() == multiaddr.P_DNS6
}

func isTCP(addr multiaddr.Multiaddr) bool {
	return len(addr) == 2 && addr[1].Code() == multiaddr.P_TCP
}

func isQUIC(addr multiaddr.Multiaddr) bool {
	return len(addr) == 3 && addr[1].Code() == multiaddr.P_UDP && addr[2].Code() == multiaddr.P_QUIC_V1
}

func hasTransport(addr multiaddr.Multiaddr) bool { return isTCP(addr) || isQUIC(addr) }

func checkDialable(addr multiaddr.Multiaddr) error {
	switch {
	case len(addr) == 1 && addr[0].Code() == multiaddr.P_DNSADDR:
		return nil
	case !hasTransport(addr) || !isIP(addr[0]) && !isName(addr[0]):
		return errors.New("it is not a host followed by a TCP or QUIC port")
	case manet.IsIPUnspecified(addr):
		return fmt.Errorf("%s is for listening, and cannot be dialled", addr[0].Value())
	case addr[1].Value() == "0":
		return errors.New("port 0 cannot be dialled")
	}
	return nil
}

// usable returns a bounded selection of the addresses that came from a peer at source. Another
// machine's loopback addresses mean nothing here, and the node picks its own relays.
func usable(addrs []multiaddr.Multiaddr, source multiaddr.Multiaddr) []multiaddr.Multiaddr {
	local := manet.IsIPLoopback(source)
	var kept []multiaddr.Multiaddr
	for _, addr := range addrs {
		if len(kept) == maxAddresses {
			break
		}
		if len(addr) > 0 && len(addr.Bytes()) <= maxAddressBytes && !isCircuit(addr) && (local || !manet.IsIPLoopback(addr)) {
			kept = append(kept, addr)
		}
	}
	return multiaddr.Unique(kept)
}

func sameAddresses(a, b []multiaddr.Multiaddr) bool {
	return slices.EqualFunc(a, b, multiaddr.Multiaddr.Equal)
}

// preferTCP ranks a peer's addresses. QUIC is tried at once when every TCP address has failed.
func preferTCP(addrs []multiaddr.Multiaddr) []network.AddrDelay {
	quic := slices.DeleteFunc(slices.Clone(addrs), isTCP)
	ranked := swarm.DefaultDialRanker(multiaddr.FilterAddrs(addrs, isTCP))
	var delay time.Duration
	if len(ranked) > 0 {
		delay = quicDelay
	}
	for _, next := range swarm.DefaultDialRanker(quic) {
		next.Delay += delay
		ranked = append(ranked, next)
	}
	return ranked
}
