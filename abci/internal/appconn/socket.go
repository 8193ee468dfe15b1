package appconn

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/protoio"
)

const socketBufferBytes = 64 << 10

// socketClient takes the place of CometBFT's, which spends a queue, a timer and new buffers on
// each request. It sends the requests of one call together, and ends them with a Flush.
type socketClient struct {
	turn     chan struct{} // held from a call's first request to its last answer
	buffer   *bufio.Writer
	requests protoio.Writer
	owed     atomic.Int64 // answers, with that to the Flush
	answers  chan []*abci.Response
}

func connectSocket(ctx context.Context, address Address, app *App) (client, error) {
	conn, err := address.dial(ctx)
	if err != nil {
		return nil, err
	}
	c := &socketClient{turn: make(chan struct{}, 1), buffer: bufio.NewWriterSize(conn, socketBufferBytes), answers: make(chan []*abci.Response, 1)}
	c.requests = protoio.NewDelimitedWriter(c.buffer)
	context.AfterFunc(app.lost, func() { _ = conn.Close() }) // which ends the reader
	go func() { app.fail(c.read(app.lost, conn)) }()
	return c, nil
}

// read also runs between calls, so it sees at once when the application goes.
func (c *socketClient) read(ctx context.Context, conn net.Conn) error {
	responses := protoio.NewDelimitedReader(bufio.NewReaderSize(conn, socketBufferBytes), maxAnswerBytes)
	var answers []*abci.Response
	for {
		r := new(abci.Response)
		if _, err := responses.ReadMsg(r); errors.Is(err, io.EOF) {
			return errors.New("the connection has ended")
		} else if err != nil {
			return fmt.Errorf("reading an answer: %w", err)
		}
		switch owed := c.owed.Add(-1); {
		case r.GetException() != nil:
			return errors.New(r.GetException().Error)
		case owed < 0 || (owed == 0) != (r.GetFlush() != nil):
			return fmt.Errorf("it sent a %T out of turn", r.Value)
		case owed > 0:
			answers = append(answers, r)
			continue
		}
		select {
		case c.answers <- answers:
			answers = nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// exchange returns an answer for each request. The connection is of no use after an error.
func (c *socketClient) exchange(ctx context.Context, requests ...*abci.Request) ([]*abci.Response, error) {
	select {
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c.owed.Add(int64(len(requests) + 1))
	for _, q := range append(requests, abci.ToRequestFlush()) {
		if _, err := c.requests.WriteMsg(q); err != nil {
			return nil, err
		}
	}
	if err := c.buffer.Flush(); err != nil {
		return nil, err
	}
	select {
	case answers := <-c.answers:
		<-c.turn
		return answers, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func ask[R any](ctx context.Context, c *socketClient, request *abci.Request, get func(*abci.Response) *R) (*R, error) {
	answers, err := c.exchange(ctx, request)
	if err != nil {
		return nil, err
	}
	return get(answers[0]), nil
}

func (c *socketClient) checkAll(ctx context.Context, checks []abci.RequestCheckTx) (*[]*abci.ResponseCheckTx, error) {
	requests := make([]*abci.Request, len(checks), len(checks)+1)
	for i := range checks {
		requests[i] = abci.ToRequestCheckTx(&checks[i])
	}
	answers, err := c.exchange(ctx, requests...)
	responses := make([]*abci.ResponseCheckTx, len(answers))
	for i, a := range answers {
		responses[i] = a.GetCheckTx()
	}
	return &responses, err
}

func (c *socketClient) Info(ctx context.Context, q *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return ask(ctx, c, abci.ToRequestInfo(q), (*abci.Response).GetInfo)
}

func (c *socketClient) Query(ctx context.Context, q *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return ask(ctx, c, abci.ToRequestQuery(q), (*abci.Response).GetQuery)
}

func (c *socketClient) CheckTx(ctx context.Context, q *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return ask(ctx, c, abci.ToRequestCheckTx(q), (*abci.Response).GetCheckTx)
}

func (c *socketClient) InitChain(ctx context.Context, q *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return ask(ctx, c, abci.ToRequestInitChain(q), (*abci.Response).GetInitChain)
}

func (c *socketClient) PrepareProposal(ctx context.Context, q *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return ask(ctx, c, abci.ToRequestPrepareProposal(q), (*abci.Response).GetPrepareProposal)
}

func (c *socketClient) ProcessProposal(ctx context.Context, q *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return ask(ctx, c, abci.ToRequestProcessProposal(q), (*abci.Response).GetProcessProposal)
}

func (c *socketClient) FinalizeBlock(ctx context.Context, q *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return ask(ctx, c, abci.ToRequestFinalizeBlock(q), (*abci.Response).GetFinalizeBlock)
}

func (c *socketClient) Commit(ctx context.Context, _ *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return ask(ctx, c, abci.ToRequestCommit(), (*abci.Response).GetCommit)
}

func (c *socketClient) ListSnapshots(ctx context.Context, q *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	return ask(ctx, c, abci.ToRequestListSnapshots(q), (*abci.Response).GetListSnapshots)
}

func (c *socketClient) OfferSnapshot(ctx context.Context, q *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return ask(ctx, c, abci.ToRequestOfferSnapshot(q), (*abci.Response).GetOfferSnapshot)
}

func (c *socketClient) LoadSnapshotChunk(ctx context.Context, q *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return ask(ctx, c, abci.ToRequestLoadSnapshotChunk(q), (*abci.Response).GetLoadSnapshotChunk)
}

func (c *socketClient) ApplySnapshotChunk(ctx context.Context, q *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return ask(ctx, c, abci.ToRequestApplySnapshotChunk(q), (*abci.Response).GetApplySnapshotChunk)
}
