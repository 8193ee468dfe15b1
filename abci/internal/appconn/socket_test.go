package appconn

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
)

// scripted returns an application that answers each request with what the function gives.
func scripted(t *testing.T, answer func(*abci.Request) []*abci.Response) *App {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				for q := new(abci.Request); abci.ReadMessage(conn, q) == nil; {
					for _, r := range answer(q) {
						_ = abci.WriteMessage(r, conn) // the next read fails too
					}
				}
			}()
		}
	}()
	app, err := Address{network: "tcp", place: listener.Addr().String()}.Dial(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(app.Close)
	return app
}

func TestASocketKeepsTheOrderOfMoreChecksThanItsBuffersHold(t *testing.T) {
	app := scripted(t, func(q *abci.Request) []*abci.Response {
		if q.GetFlush() != nil {
			return []*abci.Response{abci.ToResponseFlush()}
		}
		return []*abci.Response{abci.ToResponseCheckTx(&abci.ResponseCheckTx{Data: q.GetCheckTx().Tx})}
	})
	requests := make([]abci.RequestCheckTx, 500)
	for i := range requests {
		requests[i].Tx = fmt.Appendf(nil, "%32000d", i)
	}
	responses, err := app.CheckTxs(t.Context(), requests)
	if err != nil || len(responses) != len(requests) {
		t.Fatalf("got %d answers, %v", len(responses), err)
	}
	for i, r := range responses {
		if string(r.Data) != string(requests[i].Tx) {
			t.Fatalf("answer %d is to %s", i, strings.TrimSpace(string(r.Data)))
		}
	}
}

func TestAWrongAnswerOnASocketLosesTheApplication(t *testing.T) {
	commit, flush := abci.ToResponseCommit(&abci.ResponseCommit{}), abci.ToResponseFlush()
	for want, answers := range map[string][]*abci.Response{
		"it is broken":       {abci.ToResponseException("it is broken")},
		"Flush out of turn":  {flush},
		"Commit out of turn": {commit, commit, flush},
		"has no answer":      {abci.ToResponseEcho("hi"), flush},
	} {
		app := scripted(t, func(q *abci.Request) []*abci.Response {
			if q.GetFlush() == nil {
				return nil
			}
			return answers
		})
		if _, err := app.Commit(t.Context()); !errors.Is(err, ErrLost) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
