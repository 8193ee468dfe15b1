package e2e

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// A machine is how a node is attached to the internet: by its router's forwarding and NAT rules, in which
// INNER stands for its own address. No router takes a packet for itself.
type machine struct{ forward, inbound string }

var (
	open                = machine{} // has no router
	behindNAT           = machine{forward: "iifname lan accept"}
	behindNATWithoutUDP = machine{forward: "iifname lan meta l4proto tcp accept"}
	inCloud             = machine{forward: "meta l4proto tcp accept", inbound: "iifname wan dnat to INNER"}
)

// An internet is a bridge between network namespaces. None has a link or a route to the host.
type internet struct {
	*desk
	prefix string
}

func outerIP(i int) string { return fmt.Sprint("10.78.0.", i+1) }
func innerIP(i int) string { return fmt.Sprintf("192.168.%d.2", i) }

// gateway loses whatever is sent to an address that is not on the bridge.
const gateway = "10.78.0.254"

func newInternet(t *testing.T) *internet {
	for _, tool := range []string{"ip", "nft"} {
		if _, err := exec.LookPath(tool); err != nil || os.Geteuid() != 0 {
			if os.Getenv("CI") != "" {
				t.Fatal("CI must run this test, which needs root, ip and nft")
			}
			t.Skip("this test makes network namespaces: run it as root, with ip and nft installed")
		}
	}
	d := newDesk(t)
	w := &internet{d, fmt.Sprintf("coincide-e2e-%d-%d-", os.Getpid(), d.base)}
	w.ip(w.add("hub"), "link add wan up type bridge", "address add "+gateway+"/24 dev wan", "route add blackhole default")
	return w
}

// add makes a namespace, which goes when the test ends, and with it its links and rules.
func (w *internet) add(name string) string {
	w.run("ip", "netns", "add", w.prefix+name)
	w.t.Cleanup(func() { w.run("ip", "netns", "delete", w.prefix+name) })
	w.ip(w.prefix+name, "link set lo up")
	return w.prefix + name
}

func (w *internet) ip(namespace string, lines ...string) {
	w.t.Helper()
	for _, line := range lines {
		w.run("ip", append([]string{"-netns", namespace}, strings.Fields(line)...)...)
	}
}

// place gives process i a machine of its own.
func (w *internet) place(p *process, i int, m machine) {
	host := w.add(fmt.Sprint("host", i))
	edge := host
	if m != open {
		edge = w.add(fmt.Sprint("router", i))
		lan := fmt.Sprintf("192.168.%d.1", i)
		w.ip(edge, "link add lan up type veth peer name eth0 netns "+host, "address add "+lan+"/24 dev lan")
		w.ip(host, "address add "+innerIP(i)+"/24 dev eth0", "link set eth0 up", "route add default via "+lan)
		w.run("ip", "netns", "exec", edge, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
		w.setRouter(i, m)
	}
	w.ip(w.prefix+"hub", fmt.Sprintf("link add port%d up master wan type veth peer name wan netns %s", i, edge))
	w.ip(edge, "address add "+outerIP(i)+"/24 dev wan", "link set wan up", "route add default via "+gateway)
	p.launcher = []string{"ip", "netns", "exec", host}
	transport := &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		return dialFrom(ctx, host, network, address)
	}}
	w.t.Cleanup(transport.CloseIdleConnections)
	p.transport = transport
}

func (w *internet) setRouter(i int, m machine) {
	w.write("rules.nft", fmt.Sprintf(`flush ruleset
table ip router {
	chain input { type filter hook input priority 0; policy drop; }
	chain forward { type filter hook forward priority 0; policy drop; ct state established,related accept; %s; }
	chain inbound { type nat hook prerouting priority -100; %s
	}
	chain outbound { type nat hook postrouting priority 100; oifname wan masquerade; }
}
`, m.forward, strings.ReplaceAll(m.inbound, "INNER", innerIP(i))))
	w.run("ip", "netns", "exec", fmt.Sprint(w.prefix, "router", i), "nft", "-f", "rules.nft")
}

// dialFrom connects from inside a namespace.
func dialFrom(ctx context.Context, namespace, network, address string) (conn net.Conn, err error) {
	file, err := os.Open("/run/netns/" + namespace)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // for good, so that the thread ends with this goroutine
		if err = unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
		}
	}()
	<-done
	return conn, err
}
