package p2p

import (
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// cable is a loopback relay that can lose all traffic without closing anything.
type cable struct {
	cut    atomic.Bool
	lag    time.Duration // before a TCP connection carries anything
	target atomic.Pointer[multiaddr.Multiaddr]
	tasks  sync.WaitGroup
}

// carry copies until either end closes. Once it has lost anything it never carries again, like a
// connection whose state a firewall forgot.
func (c *cable) carry(from, to net.Conn) {
	buffer := make([]byte, 1<<16)
	time.Sleep(c.lag)
	for lost := false; ; {
		count, err := from.Read(buffer)
		lost = lost || c.cut.Load()
		if err != nil {
			_ = from.Close()
			if !lost {
				_ = to.Close()
			}
			return
		}
		if !lost {
			_, _ = to.Write(buffer[:count])
		}
	}
}

func (c *cable) relayTCP(t *testing.T) string {
	listener, err := manet.Listen(multiaddr.StringCast(loopbackTCP))
	must(t, err)
	t.Cleanup(func() { _ = listener.Close(); c.tasks.Wait() })
	c.tasks.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := manet.Dial(*c.target.Load())
			if err != nil {
				_ = near.Close()
				continue
			}
			c.tasks.Go(func() { c.carry(near, far) })
			c.tasks.Go(func() { c.carry(far, near) })
		}
	})
	port, err := listener.Multiaddr().ValueForProtocol(multiaddr.P_TCP)
	must(t, err)
	return "/dns4/localhost/tcp/" + port
}

func (c *cable) relayUDP(t *testing.T) string {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { _ = socket.Close(); c.tasks.Wait() })
	c.tasks.Go(func() {
		var client net.Addr
		buffer := make([]byte, 1<<16)
		for {
			count, from, err := socket.ReadFrom(buffer)
			if err != nil {
				return
			}
			to, _ := manet.ToNetAddr((*c.target.Load())[:2])
			if from.String() == to.String() {
				to = client
			} else {
				client = from
			}
			if !c.cut.Load() {
				_, _ = socket.WriteTo(buffer[:count], to)
			}
		}
	})
	local, err := manet.FromNetAddr(socket.LocalAddr())
	must(t, err)
	return fmt.Sprint(local, "/quic-v1")
}

// The first node is as if behind NAT: it is reached only at the address that it announces.
func TestSilentConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	for listen, relay := range map[string]func(*cable, *testing.T) string{
		loopbackTCP:  (*cable).relayTCP,
		loopbackQUIC: (*cable).relayUDP,
	} {
		t.Run(listen, func(t *testing.T) {
			t.Parallel()
			c, wire := newCast(t, 2), new(cable)
			announced := relay(wire, t)
			a := c.start(0, c.members(2), Config{Listen: addrs(listen), Announce: addrs(announced)})
			if got, want := fmt.Sprint(a.Addresses()), fmt.Sprintf("[%s/p2p/%s]", announced, a.self); got != want {
				t.Errorf("Addresses = %s, want %s", got, want)
			}
			wire.target.Store(a.listensAt())
			b := c.start(1, c.members(2), Config{Listen: []multiaddr.Multiaddr{}, Peers: a.at()})
			eventually(t, "a settled link", func() bool { return a.state(b.self).reached && b.state(a.self).reached })

			wire.cut.Store(true)
			cutAt := time.Now()
			eventually(t, "both ends notice", func() bool { return !a.connected(b.self) && !b.connected(a.self) })
			if a.logs.count("silent")+b.logs.count("silent") == 0 {
				t.Errorf("the link ended after %v, but not for missed heartbeats", time.Since(cutAt))
			}
			wire.cut.Store(false)
			eventually(t, "a new link", linked(a, b))
		})
	}
}

// So it is on a starved machine. With a fixed timeout no dial would ever succeed.
func TestHandshakeSlowerThanTheTimeoutSucceeds(t *testing.T) {
	t.Parallel()
	c, wire := newCast(t, 2), &cable{lag: new(view).timeout() * 5 / 4}
	a := c.start(0, c.members(2), Config{Listen: addrs(loopbackTCP), Announce: addrs(wire.relayTCP(t))})
	wire.target.Store(a.listensAt())
	b := c.start(1, c.members(2), Config{Listen: []multiaddr.Multiaddr{}, Peers: a.at()})
	eventually(t, "a link", linked(a, b))
}

func TestHeartbeatCannotAskForAnyWait(t *testing.T) {
	for seconds, want := range map[int]time.Duration{0: 1250 * time.Millisecond, 4: 5 * time.Second, 255: 10 * time.Second} {
		if got := missTimeout(seconds); got != want {
			t.Errorf("missTimeout(%d) = %v, want %v", seconds, got, want)
		}
	}
}
