package main

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm sleeps more exactly than time.Sleep, which in an idle process wakes up to a
// millisecond late. A timer of the kernel's wakes an idle process, and a read deadline a
// busy one, which seldom polls its descriptors.
type alarm struct {
	*os.File
	fd int
}

func newAlarm() (alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return alarm{}, os.NewSyscallError("timerfd_create", err)
	}
	return alarm{os.NewFile(uintptr(fd), "alarm"), fd}, nil
}

func (a alarm) sleepUntil(due time.Time) error {
	left := time.Until(due)
	if left <= 0 {
		return nil
	}
	// Setting the timer also forgets that it has fired.
	if err := unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(left))}, nil); err != nil {
		return os.NewSyscallError("timerfd_settime", err)
	}
	if err := a.SetReadDeadline(due); err != nil {
		return err
	}
	var fired [8]byte
	if _, err := a.Read(fired[:]); !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return nil
}

// A stampedConn takes its times from the kernel, so that the wait for a core before a read
// does not lengthen the delay. The time of a read is that of its last packet.
type stampedConn struct {
	net.Conn
	raw     syscall.RawConn
	control []byte
}

func newStampedConn(conn net.Conn) (*stampedConn, error) {
	raw, err := conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	var optionErr error
	err = raw.Control(func(fd uintptr) { optionErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
	return &stampedConn{conn, raw, make([]byte, unix.CmsgSpace(stampBytes))}, errors.Join(err, optionErr)
}

// stampBytes is the size of a stamp: seconds and nanoseconds, of 64 bits each.
const stampBytes = 16

func (c *stampedConn) readTimed(buffer []byte) (n int, arrived time.Time, err error) {
	var controlBytes int
	waitErr := c.raw.Read(func(fd uintptr) bool {
		n, controlBytes, _, _, err = unix.Recvmsg(int(fd), buffer, c.control, 0)
		return !errors.Is(err, unix.EAGAIN)
	})
	switch arrived = time.Now(); {
	case waitErr != nil:
		return 0, arrived, waitErr
	case err != nil:
		return 0, arrived, err
	case n == 0:
		return 0, arrived, io.EOF
	case controlBytes < len(c.control): // bytes that came before the option was set have no stamp
		return n, arrived, nil
	}
	stamp := c.control[unix.CmsgLen(0):]
	stamped := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
	return n, arrived.Add(-max(arrived.Sub(stamped), 0)), nil // on the monotonic clock
}
