package appconn

import (
	"cmp"
	"context"
	"errors"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
)

type socketClient struct{ abcicli.Client }

func connectSocket(ctx context.Context, address Address, app *App) (client, error) {
	c := abcicli.NewSocketClient(address.String(), true)
	started := make(chan error, 1)
	go func() { // its dial has no context
		err := c.Start()
		if started <- err; err != nil {
			return
		}
		select {
		case <-c.Quit():
			app.fail(cmp.Or(c.Error(), errors.New("the connection has ended")))
		case <-app.Lost():
			_ = c.Stop() // it fails only if it has stopped already
		}
	}()
	select {
	case err := <-started:
		return socketClient{c}, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// checkAll sends every request before it waits for an answer.
func (c socketClient) checkAll(ctx context.Context, requests []abci.RequestCheckTx) (*[]*abci.ResponseCheckTx, error) {
	sent := make([]*abcicli.ReqRes, len(requests))
	for i := range requests {
		var err error
		if sent[i], err = c.CheckTxAsync(ctx, &requests[i]); err != nil {
			return nil, err
		}
	}
	if err := cmp.Or(c.Flush(ctx), c.Error()); err != nil {
		return nil, err
	}
	responses := make([]*abci.ResponseCheckTx, len(sent))
	for i, s := range sent {
		responses[i] = s.Response.GetCheckTx()
	}
	return &responses, nil
}
