package p2p

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/transport"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/fx"

	"github.com/coincide-bft/coincide/internal/openfiles"
)

// The limits do not depend on the roster, so the set can grow under a running host.
// The gater bounds the number of peers, and these bound each one.
const (
	maxConns              = 8192
	maxHandshakes         = 1024
	maxConnsPerAddress    = 256 // for each IPv4 address or IPv6 /56; loopback is exempt
	maxConnsPerPeer       = 8
	maxStreamsPerPeer     = 64       // in each direction
	maxStreamsPerProtocol = 16       // inbound, of each peer
	maxMemoryPerPeer      = 64 << 20 // at least four windows of 256 KiB a stream, or yamux drops the connection

	// tcpConnectTimeout is short because a new attempt notices a healed path sooner than the
	// kernel's next retransmission would.
	tcpConnectTimeout = 2 * time.Second
	// transportTimeout is only a backstop. Dials and heartbeats have shorter limits, which follow the
	// size of the set.
	transportTimeout = time.Minute
)

// newHost builds a host that does not listen yet, and that contacts nobody by itself.
func newHost(n *Network, key crypto.PrivKey) (host.Host, error) {
	resources, err := newResourceManager()
	if err != nil {
		return nil, err
	}
	muxer := *yamux.DefaultTransport
	muxer.ConnectionWriteTimeout = transportTimeout
	var upgrader transport.Upgrader
	options := []libp2p.Option{
		libp2p.Identity(key),
		libp2p.UserAgent("coincide"),
		libp2p.NoListenAddrs,
		// With SO_REUSEPORT a second node could bind a busy port, and two peers that dial each other
		// at once would share one TCP connection on which both act as the client.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), tcp.WithConnectionTimeout(tcpConnectTimeout)),
		libp2p.Transport(quic.NewTransport),
		// TLS comes first, since AES in hardware carries batches for less than Noise's ChaCha20.
		libp2p.Security(libp2ptls.ID, libp2ptls.New),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Muxer(yamux.ID, coalescingMuxer{&muxer}),
		libp2p.ConnectionGater(gater{n}),
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.ResourceManager(resources),
		libp2p.SwarmOpts(swarm.WithDialRanker(preferTCP),
			swarm.WithDialTimeout(transportTimeout), swarm.WithDialTimeoutLocal(transportTimeout)),
		// An outage would look like a black hole, and keep dials blocked after it ended.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.DisableRelay(), // its transport is added below, on a circuitHost
		libp2p.WithFxOption(fx.Populate(&upgrader)),
		libp2p.ForceReachabilityPrivate(), // stops AutoNAT's probes
		libp2p.DisableIdentifyAddressDiscovery(),
		libp2p.Ping(false),
		withoutMetrics,
	}
	if announce := n.cfg.Announce; len(announce) > 0 {
		options = append(options, libp2p.AddrsFactory(func([]multiaddr.Multiaddr) []multiaddr.Multiaddr {
			return slices.Clone(announce)
		}))
	}
	h, err := libp2p.New(options...)
	if err != nil {
		return nil, errors.Join(err, resources.Close())
	}
	if err := client.AddTransport(circuitHost{h, n}, upgrader); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// withoutMetrics goes further than libp2p.DisableMetrics, under which the event bus still registers
// with Prometheus's global registry.
func withoutMetrics(cfg *libp2p.Config) error {
	cfg.DisableMetrics = true
	cfg.PrometheusRegisterer = prometheus.NewRegistry()
	return nil
}

func newResourceManager() (network.ResourceManager, error) {
	// Strangers get no further than the handshake, and so leave half of the sockets to the peers.
	sockets := max(2, min(maxConns, openfiles.Divide(openfiles.Limit()).Peers))
	limits := rcmgr.PartialLimitConfig{
		System:              rcmgr.ResourceLimits{Conns: maxConns, FD: rcmgr.LimitVal(sockets)},
		Transient:           rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(min(maxHandshakes, sockets/2))},
		ProtocolPeerDefault: rcmgr.ResourceLimits{StreamsInbound: maxStreamsPerProtocol},
		ProtocolPeer: map[protocol.ID]rcmgr.ResourceLimits{
			proto.ProtoIDv2Hop:  {StreamsInbound: maxCircuits},
			proto.ProtoIDv2Stop: {StreamsInbound: maxCircuits},
		},
		PeerDefault: rcmgr.ResourceLimits{
			Conns:           maxConnsPerPeer,
			StreamsInbound:  maxStreamsPerPeer,
			StreamsOutbound: maxStreamsPerPeer,
			Memory:          maxMemoryPerPeer,
		},
	}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithConnRateLimiters(&rate.Limiter{}),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxConnsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: maxConnsPerAddress}}))
}

// forgetBackoff lets the next dial go out at once. network.WithForceDirectDial would too, but
// libp2p panics if the host closes while such a dial sorts its addresses.
func forgetBackoff(h host.Host, p peer.ID) {
	if s, ok := h.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(p)
	}
}

// addBackoff keeps addresses out of the next dial.
func addBackoff(h host.Host, p peer.ID, addrs []multiaddr.Multiaddr) {
	if s, ok := h.Network().(*swarm.Swarm); ok {
		for _, addr := range addrs {
			s.Backoff().AddBackoff(p, addr)
		}
	}
}

// listen binds the addresses one by one, because Listen is content when any of several works.
func listen(h host.Host, addrs []multiaddr.Multiaddr) error {
	bind := func(addr multiaddr.Multiaddr) error { return h.Network().Listen(addr) }
	if s, ok := h.Network().(*swarm.Swarm); ok {
		bind = s.AddListenAddr // keeps the cause, which Listen flattens to text
	}
	for _, addr := range addrs {
		err := bind(addr)
		if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("listen on %s: %w; stop the program that holds the port, or choose another",
				addr, syscall.EADDRINUSE)
		}
		if err != nil {
			return fmt.Errorf("listen on %s: %w; choose an address of this machine", addr, err)
		}
	}
	return nil
}
