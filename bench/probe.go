package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// Before its node starts, each member tries its link.
const (
	// probePort is open at the router, and closed at the members.
	probePort = 9
	// probeTime is how long the probe of the limit keeps an uplink busy.
	probeTime = 300 * time.Millisecond
	// headerBytes is the least that Ethernet, IP and TCP add to a segment.
	headerBytes = 14 + 20 + 20
	// limitSlack allows for the kernel's rounding, and for reading a counter and the clock in turn.
	limitSlack = 1.02
)

var (
	errNoLimit   = errors.New("the uplink's limit is not in force")
	errNoHeaders = errors.New("the uplink's counters leave out headers")
	errNoDelay   = errors.New("the delay is not in force")
)

// discardAll takes the members' probes at the router, until the listener closes.
func discardAll(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			_, _ = io.Copy(io.Discard, conn) // the sender sees a failure too
		}()
	}
}

// probeLimit sends to the router as fast as it can. That path has no delay, so nothing
// but the limit slows it down.
func probeLimit(ctx context.Context, member int, rate bitRate) error {
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, "tcp4", fmt.Sprint(routerIP(member), ":", probePort))
	if err != nil {
		return err
	}
	defer conn.Close()
	payload := make([]byte, int(rate.bytesIn(probeTime)+4*rate.burstBytes()))
	began := time.Now()
	if _, err := conn.Write(payload); err != nil {
		return err
	}
	if err := conn.(*net.TCPConn).CloseWrite(); err != nil {
		return err
	}
	if _, err := io.Copy(io.Discard, conn); err != nil { // the router closes when it has all
		return err
	}
	counters, err := deviceCounters(os.Getpid(), uplinkDevice)
	if err != nil {
		return err
	}
	return errors.Join(checkLimit(counters.TxBytes, time.Since(began), rate), checkHeaders(counters.TxBytes, len(payload)))
}

func checkLimit(sent uint64, in time.Duration, rate bitRate) error {
	if float64(sent) > limitSlack*rate.bytesIn(in)+rate.burstBytes() {
		return fmt.Errorf("%w: %d bytes passed in %v, at a limit of %v", errNoLimit, sent, in, rate)
	}
	return nil
}

func checkHeaders(counted uint64, payload int) error {
	if least := payload + payload/(frameBytes-headerBytes)*headerBytes; counted < uint64(least) {
		return fmt.Errorf("%w: they show %d bytes for a payload of %d, which takes at least %d", errNoHeaders, counted, payload, least)
	}
	return nil
}

// probeDelay times the refusal of a connection, which takes one round trip.
func probeDelay(ctx context.Context, address string, delay time.Duration) error {
	var dialer net.Dialer
	began := time.Now()
	conn, err := dialer.DialContext(ctx, "tcp4", address)
	switch took := time.Since(began); {
	case err == nil:
		return errors.Join(fmt.Errorf("%s is open, so it cannot time a round trip", address), conn.Close())
	case !errors.Is(err, syscall.ECONNREFUSED):
		return err
	case took < 2*delay:
		return fmt.Errorf("%w: a round trip to %s took %v, with %v each way", errNoDelay, address, took, delay)
	}
	return nil
}
