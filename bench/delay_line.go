package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	delayDevice = "delay"
	delayTable  = 100
	// delayPackets is how many packets the line holds, and the kernel's queue before it.
	// Some kernels refuse a longer queue.
	delayPackets = 1<<15 - 1
)

// A delayLine holds back each IP packet that the router forwards. The router sends
// whatever comes from a member into a tun device, and the line writes it back later.
// TCP's handshakes, windows and acknowledgements thus stay between the members.
type delayLine struct {
	tun     *os.File
	running sync.WaitGroup
	err     error
}

func newDelayLine(ctx context.Context, members int, delay time.Duration) (*delayLine, error) {
	tun, err := openTun(delayDevice)
	if err != nil {
		return nil, fmt.Errorf("making a tun device for the delay: %w", err)
	}
	commands := []string{
		fmt.Sprintf("ip link set %s txqueuelen %d up", delayDevice, delayPackets),
		fmt.Sprintf("ip route add default dev %s table %d", delayDevice, delayTable),
	}
	for i := range members {
		commands = append(commands, fmt.Sprintf("ip rule add iif %s table %d", routerDevice(i), delayTable))
	}
	if err := configure(ctx, commands...); err != nil {
		return nil, errors.Join(err, tun.Close())
	}
	d := &delayLine{tun: tun}
	d.running.Go(func() { d.err = delayCopy(tun, arrivingAsRead{tun}, delay, delayPackets, &lateness{}) })
	return d, nil
}

func openTun(name string) (*os.File, error) {
	const path = "/dev/net/tun"
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), path), nil
}

// Close fails if the line lost a packet.
func (d *delayLine) Close() error {
	counters, err := deviceCounters(os.Getpid(), delayDevice)
	if counters.TxDropped > 0 {
		err = fmt.Errorf("the delay line fell behind, and lost %d packets; lower --uplink or --delay", counters.TxDropped)
	}
	err = errors.Join(err, d.tun.Close())
	if d.running.Wait(); !errors.Is(d.err, os.ErrClosed) {
		err = errors.Join(err, fmt.Errorf("the delay line: %w", d.err))
	}
	return err
}
