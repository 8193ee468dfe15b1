package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// The network of a thin scenario is a star. The run's process is the router, and each
// member's process has a veth to it. No namespace has a name or a way out, so the kernel
// removes all of it when the processes end, however they do.
const (
	uplinkDevice = "uplink" // the member's end of its veth
	memberPort   = 4001
	frameBytes   = 1514 // Ethernet's header and its MTU
	// uplinkQueue is how long a packet may wait for the uplink before it is dropped.
	uplinkQueue = 200 * time.Millisecond
	// uplinkBurst is how much unused time an uplink may make up for.
	uplinkBurst = 2 * time.Millisecond
)

// A bitRate is in bits a second.
type bitRate int64

const megabit bitRate = 1_000_000

func (r bitRate) bytesIn(d time.Duration) float64 { return float64(r) / 8 * d.Seconds() }
func (r bitRate) String() string                  { return number(float64(r)/float64(megabit)) + " Mbit/s" }

// burstBytes is the size of an uplink's token bucket.
func (r bitRate) burstBytes() float64 { return max(r.bytesIn(uplinkBurst), 2*frameBytes) }

func routerDevice(member int) string { return fmt.Sprint("member", member) }
func routerIP(member int) string     { return fmt.Sprintf("10.77.%d.1", member) }
func memberIP(member int) string     { return fmt.Sprintf("10.77.%d.2", member) }

func memberLinks(members int) (all links) {
	for i := range members {
		all = append(all, link{listen: fmt.Sprint(memberIP(i), ":", memberPort)})
	}
	return all
}

// ownNetwork starts a process in a new network namespace, and ends it with this one.
func ownNetwork() *syscall.SysProcAttr {
	attributes := endsWithThisProcess()
	attributes.Cloneflags = syscall.CLONE_NEWNET
	return attributes
}

func endsWithThisProcess() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// checkOwnNetwork keeps the machine's own network from being configured by mistake.
func checkOwnNetwork() error {
	devices, err := net.Interfaces()
	for _, device := range devices {
		if device.Flags&net.FlagUp != 0 {
			return fmt.Errorf("%s is up, so this is not a new network namespace", device.Name)
		}
	}
	return err
}

// becomeRouter makes this process's namespace forward packets, from any device.
func becomeRouter() error {
	if err := checkOwnNetwork(); err != nil {
		return err
	}
	set := func(name, value string) error { return os.WriteFile("/proc/sys/net/ipv4/"+name, []byte(value), 0) }
	return errors.Join(set("ip_forward", "1"), set("conf/all/rp_filter", "0"), set("conf/default/rp_filter", "0"))
}

// plugIn joins a member's process to the router.
func plugIn(ctx context.Context, member, pid int) error {
	device := routerDevice(member)
	return configure(ctx,
		fmt.Sprintf("ip link add %s type veth peer name %s netns %d", device, uplinkDevice, pid),
		fmt.Sprintf("ip address add %s/24 dev %s", routerIP(member), device),
		"ip link set "+device+" up")
}

// raiseUplink is the member's side of plugIn. With one segment to a packet, the limit
// and the counters see every header that a real link would carry.
func raiseUplink(ctx context.Context, member int, rate bitRate) error {
	if err := checkOwnNetwork(); err != nil {
		return err
	}
	return configure(ctx,
		"ip link set lo up",
		fmt.Sprintf("ip address add %s/24 dev %s", memberIP(member), uplinkDevice),
		"ip link set "+uplinkDevice+" gso_max_segs 1 up",
		"ip route add default via "+routerIP(member),
		fmt.Sprintf("tc qdisc add dev %s root tbf rate %dbit burst %.0f latency %dms",
			uplinkDevice, rate, rate.burstBytes(), uplinkQueue.Milliseconds()))
}

func configure(ctx context.Context, commands ...string) error {
	for _, command := range commands {
		words := strings.Fields(command)
		output, err := exec.CommandContext(ctx, words[0], words[1:]...).CombinedOutput()
		if errors.Is(err, exec.ErrNotFound) {
			return fmt.Errorf("%w; install iproute2", err)
		}
		if err != nil {
			return fmt.Errorf("%s: %s (%w)", command, strings.TrimSpace(string(output)), err)
		}
	}
	return nil
}

// deviceCounters returns those of a device in the namespace of a process.
func deviceCounters(pid int, device string) (procfs.NetDevLine, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.NetDevLine{}, err
	}
	devices, err := process.NetDev()
	counters, found := devices[device]
	if err == nil && !found {
		err = fmt.Errorf("process %d has no network device %s", pid, device)
	}
	return counters, err
}
