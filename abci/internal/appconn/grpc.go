package appconn

import (
	"context"
	"errors"
	"net"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"
)

// maxAnswerBytes is the limit of the socket protocol, where gRPC's own is 4 MiB.
const maxAnswerBytes = 1<<31 - 1

// grpcClient takes the place of CometBFT's, which connects anew without a word. It would go on
// with an application that has restarted, and so lost blocks.
type grpcClient struct{ stubs abci.ABCIClient }

func connectGRPC(ctx context.Context, address Address, app *App) (client, error) {
	first, err := address.dial(ctx)
	if err != nil {
		return nil, err
	}
	ended, unused := errors.New("the connection has ended"), make(chan net.Conn, 1)
	unused <- first
	close(unused)
	app.closers = append(app.closers, func() { _ = first.Close() })
	conn, err := grpc.NewClient("passthrough:///abci",
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxAnswerBytes)),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if c := <-unused; c != nil {
				return c, nil
			}
			return nil, ended
		}))
	if err != nil {
		return nil, err
	}
	app.closers = append(app.closers, func() { _ = conn.Close() })
	c := grpcClient{abci.NewABCIClient(conn)}
	greeting, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if _, err := c.stubs.Echo(greeting, &abci.RequestEcho{}); err != nil {
		return nil, err
	}
	go func() {
		awaitEnd(app.lost, conn)
		app.fail(ended)
	}()
	return c, nil
}

// awaitEnd waits until a connection that has answered a call ends. gRPC lets calls
// through just before it reports that it is ready.
func awaitEnd(ctx context.Context, conn *grpc.ClientConn) {
	conn.WaitForStateChange(ctx, connectivity.Connecting)
	conn.WaitForStateChange(ctx, connectivity.Ready)
}

func (c grpcClient) Info(ctx context.Context, q *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return c.stubs.Info(ctx, q)
}

func (c grpcClient) Query(ctx context.Context, q *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return c.stubs.Query(ctx, q)
}

func (c grpcClient) CheckTx(ctx context.Context, q *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return c.stubs.CheckTx(ctx, q)
}

func (c grpcClient) InitChain(ctx context.Context, q *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return c.stubs.InitChain(ctx, q)
}

func (c grpcClient) PrepareProposal(ctx context.Context, q *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return c.stubs.PrepareProposal(ctx, q)
}

func (c grpcClient) ProcessProposal(ctx context.Context, q *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return c.stubs.ProcessProposal(ctx, q)
}

func (c grpcClient) FinalizeBlock(ctx context.Context, q *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return c.stubs.FinalizeBlock(ctx, q)
}

func (c grpcClient) Commit(ctx context.Context, q *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return c.stubs.Commit(ctx, q)
}

func (c grpcClient) ListSnapshots(ctx context.Context, q *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	return c.stubs.ListSnapshots(ctx, q)
}

func (c grpcClient) OfferSnapshot(ctx context.Context, q *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return c.stubs.OfferSnapshot(ctx, q)
}

func (c grpcClient) LoadSnapshotChunk(ctx context.Context, q *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return c.stubs.LoadSnapshotChunk(ctx, q)
}

func (c grpcClient) ApplySnapshotChunk(ctx context.Context, q *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return c.stubs.ApplySnapshotChunk(ctx, q)
}
