//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/coincide-bft/coincide/scripts/internal/child"
)

// A network is a namespace for each process, and one more for the bridge between them.
// None has a link or a route to the host.
type network struct {
	dir    string // its name, which is unique, is in the namespaces' too
	made   []string
	rules  []string
	delays []*delay
}

func (n *network) hub() string            { return filepath.Base(n.dir) + "-hub" }
func (n *network) namespace(i int) string { return fmt.Sprint(filepath.Base(n.dir), "-", i) }
func address(i int) string                { return fmt.Sprint("10.77.0.", i+1) }

// command runs to its end even after Ctrl-C, so that what it makes is known and removed.
func command(input string, args ...string) error {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin, cmd.SysProcAttr = strings.NewReader(input), &syscall.SysProcAttr{Setpgid: true}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s on %q: %w: %s", strings.Join(args, " "), input, err, bytes.TrimSpace(out))
	}
	return nil
}

// ip runs lines of ip(8) in a namespace.
func ip(namespace string, lines ...string) error {
	return command(strings.Join(lines, "\n")+"\n", "ip", "-netns", namespace, "-batch", "-")
}

func (n *network) add(namespace string) error {
	if err := command("", "ip", "netns", "add", namespace); err != nil {
		return err
	}
	n.made = append(n.made, namespace)
	return nil
}

func (n *network) build(hosts int) error {
	if err := n.add(n.hub()); err != nil {
		return err
	}
	if err := ip(n.hub(), "link add lan up type bridge"); err != nil {
		return err
	}
	for i := range hosts {
		if err := n.add(n.namespace(i)); err != nil {
			return err
		}
		if err := ip(n.hub(), fmt.Sprintf("link add port%d up master lan type veth peer name eth0 netns %s", i, n.namespace(i))); err != nil {
			return err
		}
		if err := ip(n.namespace(i), "link set lo up", "address add "+address(i)+"/24 dev eth0", "link set eth0 up"); err != nil {
			return err
		}
	}
	return nil
}

// drop silently loses a share of the packets that go from some processes to others.
func (n *network) drop(from, to []*process, percent int) error {
	set := func(processes []*process) string {
		var addresses []string
		for _, p := range processes {
			addresses = append(addresses, address(p.index))
		}
		return "{ " + strings.Join(addresses, ", ") + " }"
	}
	// Traffic to or from a delayed process crosses a second bridge, and must not be lost twice.
	rule := "ip saddr " + set(from) + " ip daddr " + set(to) + ` oifname "port*"`
	if percent < 100 {
		rule += fmt.Sprint(" numgen random mod 100 < ", percent)
	}
	return n.setRules(append(n.rules, rule+" drop"))
}

func (n *network) split(a, b []*process) error {
	return errors.Join(n.drop(a, b, 100), n.drop(b, a, 100))
}

func (n *network) setRules(rules []string) error {
	n.rules = rules
	return command("flush ruleset\ntable bridge chaos {\nchain faults {\ntype filter hook forward priority 0\n"+
		strings.Join(rules, "\n")+"\n}\n}\n", "ip", "netns", "exec", n.hub(), "nft", "-f", "-")
}

func (n *network) heal() (err error) {
	for _, d := range n.delays {
		err = errors.Join(err, n.endDelay(d))
	}
	if n.delays = nil; len(n.rules) > 0 {
		err = errors.Join(err, n.setRules(nil))
	}
	return err
}

// close removes the namespaces, and with them their links and rules.
func (n *network) close() (err error) {
	for _, d := range n.delays {
		err = errors.Join(err, d.stop())
	}
	for _, namespace := range n.made {
		err = errors.Join(err, command("", "ip", "netns", "delete", namespace))
	}
	return err
}

// A delay leads a process's link through wirefilter, since not every kernel has netem:
//
//	port - slow (a bridge) - near (a tap) - vde_switch - wirefilter - far (a tap) - lan
type delay struct {
	host     int
	sockets  string
	children []*child.Process
}

func (d *delay) stop() error {
	for i := len(d.children) - 1; i >= 0; i-- {
		d.children[i].Signal(syscall.SIGKILL)
		<-d.children[i].Done()
	}
	return os.RemoveAll(d.sockets)
}

func (d *delay) links() (port, slow, near, far string) {
	return fmt.Sprint("port", d.host), fmt.Sprint("slow", d.host), fmt.Sprint("near", d.host), fmt.Sprint("far", d.host)
}

// delay holds back each packet to or from a host. It calls await for the switch's socket.
func (n *network) delay(host, milliseconds, jitter int, fail func(error), await func(path string) error) error {
	d := &delay{host: host, sockets: filepath.Join(n.dir, fmt.Sprint("vde", host))}
	port, slow, near, far := d.links()
	if err := ip(n.hub(), "tuntap add "+near+" mode tap", "tuntap add "+far+" mode tap", "link add "+slow+" up type bridge",
		"link set "+near+" up master "+slow, "link set "+far+" up master lan"); err != nil {
		return err
	}
	n.delays = append(n.delays, d)
	for _, args := range [][]string{
		{"vde_switch", "--hub", "--tap", near, "--sock", d.sockets},
		{"wirefilter", "-v", d.sockets + ":tap://" + far, "-d", fmt.Sprint(milliseconds, "+", jitter)},
	} {
		c, err := spawn(n.hub(), filepath.Join(n.dir, "delay.log"), fail, args...)
		if err != nil {
			return err
		}
		d.children = append(d.children, c)
		if err := await(filepath.Join(d.sockets, "ctl")); err != nil {
			return err
		}
	}
	return ip(n.hub(), "link set "+port+" master "+slow)
}

func (n *network) endDelay(d *delay) error {
	port, slow, near, far := d.links()
	return errors.Join(d.stop(), ip(n.hub(), "link set "+port+" master lan", "link delete "+far, "link delete "+near, "link delete "+slow))
}
