package main

import (
	"errors"
	"net"
	"testing"
	"time"
)

func TestAnUplinkThatSendsTooMuchFailsTheRun(t *testing.T) {
	if _, err := thinRun(jobOf("--only thin-slow-full"), 25, 550_000); !errors.Is(err, errNoLimit) {
		t.Errorf("2.2 Mbit/s on a link of 2: got %v", err)
	}
}

func TestCountersMustIncludeEveryHeader(t *testing.T) {
	const segments, payload = 1000, 1000 * 1448
	if err := checkHeaders(segments*frameBytes, payload); err != nil {
		t.Error(err)
	}
	if err := checkHeaders(payload+segments/2*66, payload); !errors.Is(err, errNoHeaders) {
		t.Errorf("two segments to a packet: got %v", err)
	}
}

func TestALinkWithoutItsDelayFailsTheRun(t *testing.T) {
	closed := must(net.Listen("tcp4", anyLoopbackPort))
	if err := closed.Close(); err != nil {
		t.Fatal(err)
	}
	if err := probeDelay(t.Context(), closed.Addr().String(), 0); err != nil {
		t.Error(err)
	}
	if err := probeDelay(t.Context(), closed.Addr().String(), time.Minute); !errors.Is(err, errNoDelay) {
		t.Errorf("got %v", err)
	}
}
