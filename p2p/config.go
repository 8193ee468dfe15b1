package p2p

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// maxChainIDLength bounds a chain id, in hex digits: ours, and one that a peer names.
const maxChainIDLength = 128

// Config describes a node's place on the network.
type Config struct {
	// ChainID is the chain's id in hex. It is part of every protocol name.
	ChainID string
	// Identity is the key from which the peer id derives.
	Identity ed25519.PrivateKey
	// Host, if set, is an embedder's host, whose id must match Identity. It has no gater of ours and
	// keeps its own addresses, so Listen and Announce are ignored. Neither it nor its connections to
	// non-members are ever closed, and several chains may share it. It uses other members as relays if it
	// has the relay transport, but is not made one.
	Host host.Host
	// Listen holds TCP and QUIC addresses. With none, the node only dials.
	Listen []multiaddr.Multiaddr
	// Announce replaces the addresses that peers are told, for a node behind NAT.
	Announce []multiaddr.Multiaddr
	// Peers are dialled first. One is enough to find the rest.
	Peers []peer.AddrInfo
	// Observers may connect although they are not members.
	Observers []peer.ID
	// MDNS turns on discovery by multicast on the local network.
	MDNS bool
	// AddressBook is the file in which members' addresses outlast a restart, or "" for none.
	AddressBook string
	// Logger receives the log. Nil discards it.
	Logger *slog.Logger
	// Blocked, if set, names peers that are neither dialled nor admitted, so that a test can partition
	// a network. Connections that exist end within a second. It is called from many goroutines.
	Blocked func(peer.ID) bool
}

// PeerID returns the peer id of an ed25519 public key.
func PeerID(identity [32]byte) (peer.ID, error) {
	key, err := crypto.UnmarshalEd25519PublicKey(identity[:])
	if err != nil {
		return "", fmt.Errorf("identity key %x: %w", identity, err)
	}
	return peer.IDFromPublicKey(key)
}

// ParsePeer reads a multiaddr that ends in a peer id.
func ParsePeer(text string) (peer.AddrInfo, error) {
	info, err := parsePeer(strings.TrimSpace(text))
	if err != nil {
		return peer.AddrInfo{}, fmt.Errorf("peer address %q: %w; write it as /ip4/192.0.2.1/tcp/4001/p2p/<peer id>"+
			" or /dns4/node.example/udp/4001/quic-v1/p2p/<peer id>", text, err)
	}
	return info, nil
}

func parsePeer(text string) (peer.AddrInfo, error) {
	addr, err := multiaddr.NewMultiaddr(text)
	if err != nil {
		return peer.AddrInfo{}, err
	}
	where, id := peer.SplitAddr(addr)
	if id == "" {
		return peer.AddrInfo{}, errors.New("it does not end in a peer id")
	}
	return peer.AddrInfo{ID: id, Addrs: []multiaddr.Multiaddr{where}}, checkDialable(where)
}

// check returns the identity in libp2p's form if the configuration is usable.
func (c *Config) check() (crypto.PrivKey, error) {
	if !isChainID(c.ChainID) {
		return nil, fmt.Errorf("chain id %q: want 1 to %d lower-case hex digits", c.ChainID, maxChainIDLength)
	}
	if len(c.Identity) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("identity key has %d bytes: want an ed25519 private key of %d",
			len(c.Identity), ed25519.PrivateKeySize)
	}
	key, err := crypto.UnmarshalEd25519PrivateKey(c.Identity)
	if err != nil {
		return nil, fmt.Errorf("identity key: %w", err)
	}
	if c.Host == nil {
		return key, c.checkAddresses()
	}
	if !c.Host.ID().MatchesPrivateKey(key) {
		return nil, fmt.Errorf("host %s has another key than this node: build it with the node's identity key", c.Host.ID())
	}
	return key, nil
}

func (c *Config) checkAddresses() error {
	for _, addr := range c.Listen {
		if err := CheckListen(addr.String()); err != nil {
			return fmt.Errorf("listen: %w", err)
		}
	}
	for _, addr := range c.Announce {
		if err := CheckAnnounce(addr.String()); err != nil {
			return fmt.Errorf("announce: %w", err)
		}
	}
	return nil
}

// CheckListen says why a node cannot listen on a multiaddr.
func CheckListen(text string) error {
	if addr, err := multiaddr.NewMultiaddr(text); err != nil || !hasTransport(addr) || !isIP(addr[0]) {
		return fmt.Errorf("want an address such as /ip4/0.0.0.0/tcp/4001 or /ip6/::/udp/4001/quic-v1, not %.200q", text)
	}
	return nil
}

// CheckAnnounce says why peers could not dial a multiaddr.
func CheckAnnounce(text string) error {
	addr, err := multiaddr.NewMultiaddr(text)
	if err != nil {
		err = errors.New("it is not a multiaddr")
	} else {
		err = checkDialable(addr)
	}
	if err != nil {
		return fmt.Errorf("want an address such as /ip4/192.0.2.1/tcp/4001 or /dns4/node.example/tcp/4001, not %.200q: %w", text, err)
	}
	return nil
}

func isChainID(text string) bool {
	return text != "" && len(text) <= maxChainIDLength && strings.Trim(text, "0123456789abcdef") == ""
}
