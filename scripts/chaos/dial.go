//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sys/unix"
)

// apiAddress is on the loopback of each process's namespace, which no network fault touches:
// clients go on using both sides of a partition.
const apiAddress = "127.0.0.1:4002"

// dialer returns a function that connects from within a namespace. Given an IP address, package
// net makes the socket on the calling thread, and a socket stays where it was made.
func dialer(namespace string) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		inner, err := os.Open(filepath.Join("/run/netns", namespace))
		if err != nil {
			return nil, err
		}
		defer inner.Close()
		runtime.LockOSThread()
		defer runtime.UnlockOSThread() // a thread that ended would take along the children that it had started
		outer, err := os.Open("/proc/thread-self/ns/net")
		if err != nil {
			return nil, err
		}
		defer outer.Close()
		if err := unix.Setns(int(inner.Fd()), unix.CLONE_NEWNET); err != nil {
			return nil, fmt.Errorf("entering %s: %w", namespace, err)
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err := unix.Setns(int(outer.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Sprintf("a thread cannot leave %s: %v", namespace, err))
		}
		return conn, err
	}
}
