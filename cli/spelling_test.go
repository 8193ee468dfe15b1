package cli

import (
	"regexp"
	"strings"
	"testing"
)

func TestWhatTheUserMeant(t *testing.T) {
	twoFounders(t)
	const peer = "/ip4/127.0.0.1/tcp/3/p2p/12D3KooWLn2DAvP7h8te24hNZfSVcNv6jSMsKsQEA2qfYHYAntRd"
	succeeds(t, "init --home carol --keep_blocks 9 --peer "+peer)
	succeeds(t, "join --home carol --genesis genesis.json")
	succeeds(t, "join --home alice --genesis genesis.json --peers "+peer)
	if alice, carol := loadedHome(t, "alice"), loadedHome(t, "carol"); len(alice.Peers) != 1 || len(carol.Peers) != 1 || carol.KeepBlocks != 9 {
		t.Errorf("got %+v and %+v", alice, carol)
	}
	refused(t, "start --home bob", exitFailed, "coincide run:", "coincide join")
	refused(t, "daemon", exitUsage, "did you mean run")
	refused(t, "join --genisis genesis.json", exitUsage, "did you mean --genesis?")
}

func TestTrustAsStatusPrintsIt(t *testing.T) {
	twoFounders(t)
	hash := strings.Repeat("ab", 32)
	for height, args := range map[uint64][]string{
		1: {"--trust", "1  " + hash},
		2: {"--trust", "2", hash},
		3: {"--trust=3", hash},
		4: {"--trust", "Height", "4", hash},
		5: {"--trust", "Height    5  " + hash + "\r\n"},
		6: {"--trust", "6:", hash},
	} {
		_, stderr, status := runCLI(t, append(append([]string{"join", "--home", "alice"}, args...), "--genesis", "genesis.json")...)
		if status != exitDone {
			t.Fatalf("%q: %s", args, stderr)
		}
		if got := loadedHome(t, "alice").Trust; got.Height != height || got.Hash.String() != hash {
			t.Errorf("%q gives %v", args, got)
		}
	}
	refused(t, "join --home alice --trust "+hash, exitUsage, "HEIGHT:HASH")
}

func TestSwarmAddresses(t *testing.T) {
	for _, c := range []struct{ address, token, want, wantToken string }{
		{":8080", "", "127.0.0.1:8080", ""},
		{"8080", "t", "127.0.0.1:8080", ""},
		{"http://localhost:8080/", "", "localhost:8080", ""},
		{":8080", "t", ":8080", "t"},
	} {
		if got, err := swarmHTTP(c.address, c.token); err != nil || got.HTTP != c.want || got.HTTPToken != c.wantToken {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
	t.Setenv(swarmTokenEnv, "")
	refused(t, "swarm --serve --http 0.0.0.0:8080", exitUsage, swarmTokenEnv)
	refused(t, "swarm --serve --http nowhere", exitUsage, "HOST:PORT")
}

func TestBlocksWithRespelledNumbers(t *testing.T) {
	soloChain(t, "one")
	block, want := fileText(t, "1.json"), succeeds(t, verifySolo+"1.json")
	putFile(t, "1.json", regexp.MustCompile(`(": ?\d+)([,}\n])`).ReplaceAllString(block, "$1.0$2"))
	if got := succeeds(t, verifySolo+"1.json"); got != want || fileText(t, "1.json") == block {
		t.Errorf("got %s", got)
	}
	putFile(t, "1.json", regexp.MustCompile(`("count": ?\d+)`).ReplaceAllString(block, "$1.5"))
	refused(t, verifySolo+"1.json", exitFailed, "1.json: batches[0].count: expected a whole number")
	putFile(t, "1.json", block[:len(block)/2])
	refused(t, verifySolo+"1.json", exitFailed, "1.json: line", "not valid JSON")
}
