package main

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestEachPairInTheWorldHasItsOwnDelay(t *testing.T) {
	world := must(chooseScenarios([]string{"world"}))[0]
	all := must(newLinks(world))
	for _, l := range all {
		for _, r := range l.relays {
			defer r.listener.Close()
		}
	}
	conns := must(all.connect(world.Nodes))
	for a := range conns {
		for b, conn := range conns[a] {
			defer conn.Close()
			if there, back := all[a].relays[b].delay, all[b].relays[a].delay; there != back || there == 0 {
				t.Errorf("between %d and %d: %v and %v", a, b, there, back)
			}
		}
	}
	const saoPaulo, singapore = 4, 6
	began := time.Now()
	must(conns[singapore][saoPaulo].Write([]byte{1}))
	must(conns[saoPaulo][singapore].Read([]byte{0}))
	if took := time.Since(began); took < 163*time.Millisecond {
		t.Errorf("the longest link took %v", took)
	}
	if err := all.checkRelayed(world.Nodes); err != nil {
		t.Error(err)
	}
	if conn, err := net.Dial("tcp", must(deadEnd())); err == nil {
		defer conn.Close()
		t.Error("the dead end took a connection")
	}
}

func TestTheRelayDelaysEachWayAndABypassIsNoticed(t *testing.T) {
	const delay = 20 * time.Millisecond
	node := must(net.Listen("tcp", anyLoopbackPort))
	defer node.Close()
	r := must(newRelay(node.Addr().String(), delay))
	defer r.listener.Close()
	all := links{{listen: node.Addr().String(), relays: []*relay{{}, r}}}
	if all.checkRelayed(2) == nil {
		t.Error("a missing link passed")
	}

	client := must(net.Dial("tcp", r.listener.Addr().String()))
	defer client.Close()
	server := must(node.Accept())
	defer server.Close()
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		began, got := time.Now(), make([]byte, 4)
		must(ends[0].Write([]byte("vote")))
		must(io.ReadFull(ends[1], got))
		if took := time.Since(began); string(got) != "vote" || took < delay {
			t.Errorf("got %q after %v", got, took)
		}
	}
	if err := all.checkRelayed(2); err != nil {
		t.Error(err)
	}

	direct := must(net.Dial("tcp", node.Addr().String()))
	defer direct.Close()
	defer must(node.Accept()).Close()
	if err := all.checkRelayed(2); !errors.Is(err, errDirectLink) {
		t.Errorf("with a direct link: %v", err)
	}
}
