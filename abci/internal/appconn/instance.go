package appconn

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

// An Instance tells one run of an application from the next, which ABCI cannot. It is the
// machine's boot and the kernel's number for the listening socket. It is empty unless the
// application is on this machine, and that runs Linux.
type Instance string

// Instance returns the one that listens now.
func (a Address) Instance(ctx context.Context) Instance {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return ""
	}
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return ""
	}
	var sockets []uint64
	if a.network == "unix" {
		sockets = unixListeners(proc, a.place)
	} else {
		sockets = tcpListeners(ctx, proc, a.place)
	}
	if len(sockets) == 0 {
		return ""
	}
	return Instance(fmt.Sprint(strings.TrimSpace(string(boot)), "/", slices.Min(sockets)))
}

func unixListeners(proc procfs.FS, path string) (inodes []uint64) {
	const listening = 1 << 16
	table, err := proc.NetUNIX()
	if err != nil {
		return nil
	}
	for _, row := range table.Rows {
		if row.Path == path && row.Flags == listening {
			inodes = append(inodes, row.Inode)
		}
	}
	return inodes
}

func tcpListeners(ctx context.Context, proc procfs.FS, place string) (inodes []uint64) {
	const listening = 0x0a
	host, port, _ := net.SplitHostPort(place) // ParseAddress has checked it
	ips, err := net.DefaultResolver.LookupIP(ctx, "ip", host)
	if err != nil || slices.ContainsFunc(ips, func(ip net.IP) bool { return !ip.IsLoopback() }) {
		return nil
	}
	v4, _ := proc.NetTCP()  //nolint:staticcheck // netlink is faster, but this is read once; a machine may lack either table
	v6, _ := proc.NetTCP6() //nolint:staticcheck // likewise
	for _, row := range slices.Concat(v4, v6) {
		if row.St == listening && strconv.FormatUint(row.LocalPort, 10) == port &&
			(row.LocalAddr.IsUnspecified() || slices.ContainsFunc(ips, row.LocalAddr.Equal)) {
			inodes = append(inodes, row.Inode)
		}
	}
	return inodes
}
