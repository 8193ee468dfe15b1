package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/lp2p"
	"github.com/cometbft/cometbft/mempool"
	comet "github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"
)

// fullMempoolPause is how long a submitter waits before it offers a transaction again.
const fullMempoolPause = 20 * time.Millisecond

type validator struct {
	config *config.Config
	signer *privval.FilePV
	key    *p2p.NodeKey
	link   link
	node   *comet.Node
}

type validators []*validator

// startComet returns once the nodes are linked and in consensus, and the one to be down
// has stopped.
func (j job) startComet(ctx context.Context, dir string, l *ledger, links links) (submitFunc, error) {
	all, genesis, err := j.foundComet(dir, links, time.Now())
	if err != nil {
		return nil, err
	}
	for i, v := range all {
		if err := v.start(ctx, genesis, linked(&cometApp{ledger: l, node: i}), all[:i]); err != nil {
			return nil, err
		}
	}
	for _, v := range all {
		if err := v.awaitLinks(ctx, len(all)-1); err != nil {
			return nil, err
		}
	}
	if j.Scenario.OneDown {
		return all.submit, all[j.Scenario.live()].node.Stop()
	}
	return all.submit, nil
}

// startCometMember runs one node, and returns once it is linked and in consensus.
func (a assignment) startCometMember(ctx context.Context, l *ledger, links links) (submitFunc, error) {
	all, genesis, err := a.Job.foundComet(a.Dir, links, a.Began)
	if err != nil {
		return nil, err
	}
	v := all[a.Member]
	if err := v.start(ctx, genesis, linked(&cometApp{ledger: l, node: a.Member}), all[:a.Member]); err != nil {
		return nil, err
	}
	return all.submit, v.awaitLinks(ctx, len(all)-1)
}

// foundComet makes the validators' keys, or loads those that are in dir.
func (j job) foundComet(dir string, links links, at time.Time) (all validators, _ *types.GenesisDoc, _ error) {
	genesis := &types.GenesisDoc{ChainID: "bench", GenesisTime: at, ConsensusParams: types.DefaultConsensusParams()}
	if params := genesis.ConsensusParams; j.CometBlockBytes > 0 {
		params.Block.MaxBytes = j.CometBlockBytes
		params.Evidence.MaxBytes = min(params.Evidence.MaxBytes, j.CometBlockBytes)
	}
	for i, link := range links {
		v, err := newValidator(filepath.Join(dir, fmt.Sprint("comet", i)), j.Comet, link)
		if err != nil {
			return nil, nil, err
		}
		all = append(all, v)
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: v.signer.Key.PubKey, Power: 1})
	}
	return all, genesis, genesis.ValidateAndComplete()
}

func newValidator(home string, settings []string, link link) (*validator, error) {
	cfg, err := cometConfig(settings)
	if err != nil {
		return nil, err
	}
	config.EnsureRoot(home)
	cfg.SetRoot(home)
	cfg.RPC.ListenAddress, cfg.P2P.ListenAddress = "", "tcp://"+link.listen
	cfg.P2P.AllowDuplicateIP, cfg.P2P.AddrBookStrict, cfg.P2P.PexReactor = true, false, false
	key, err := p2p.LoadOrGenNodeKey(cfg.NodeKeyFile())
	if err != nil {
		return nil, err
	}
	return &validator{
		config: cfg, link: link, key: key,
		signer: privval.LoadOrGenFilePV(cfg.PrivValidatorKeyFile(), cfg.PrivValidatorStateFile()),
	}, nil
}

func linked(app abci.Application) proxy.ClientCreator {
	return proxy.NewConnSyncLocalClientCreator(app)
}

// start dials the earlier nodes itself: persistent peers are dialled after a random
// pause of seconds.
func (v *validator) start(ctx context.Context, genesis *types.GenesisDoc, app proxy.ClientCreator, earlier validators) (err error) {
	libp2p := &v.config.P2P.LibP2PConfig
	for _, peer := range earlier {
		id, err := lp2p.IDFromPrivateKey(peer.key.PrivKey)
		if err != nil {
			return err
		}
		libp2p.BootstrapPeers = append(libp2p.BootstrapPeers, config.LibP2PBootstrapPeer{Host: peer.link.listen, ID: id.String()})
	}
	v.node, err = comet.NewNode(v.config, v.signer, v.key, app,
		func() (*types.GenesisDoc, error) { return genesis, nil },
		config.DefaultDBProvider, comet.DefaultMetricsProvider(v.config.Instrumentation), log.NewNopLogger())
	if err != nil {
		return err
	}
	if err := v.node.Start(); err != nil || libp2p.Enabled {
		return err
	}
	var dials errgroup.Group
	for _, peer := range earlier {
		dials.Go(func() error { return v.dial(ctx, peer.key.ID(), peer.link.dialledBy(len(earlier))) })
	}
	return dials.Wait()
}

func (v *validator) awaitLinks(ctx context.Context, peers int) error {
	return awaitEvery(ctx, startPollInterval, "the nodes to link up", func() bool {
		return v.node.Switch().Peers().Size() == peers && !v.node.ConsensusReactor().WaitSync()
	})
}

// dial keeps dialling, since CometBFT's own timeouts are short for a busy machine.
func (v *validator) dial(ctx context.Context, id p2p.ID, hostPort string) error {
	address, dialErr := p2p.NewNetAddressString(p2p.IDAddressString(id, hostPort))
	if dialErr != nil {
		return dialErr
	}
	err := awaitEvery(ctx, startPollInterval, "a link", func() bool {
		dialErr = v.node.Switch().DialPeerWithAddress(address)
		return dialErr == nil
	})
	return errors.Join(err, dialErr)
}

// submit goes straight to the mempool, which takes one transaction at a time and keeps
// its memory.
func (all validators) submit(ctx context.Context, node int, txs [][]byte) error {
	pool := all[node].node.Mempool()
	for _, tx := range txs {
		tx = bytes.Clone(tx)
		err := pool.CheckTx(tx, nil, mempool.TxInfo{})
		for errors.As(err, &mempool.ErrMempoolIsFull{}) || errors.Is(err, mempool.ErrRecheckFull) {
			if err = sleep(ctx, fullMempoolPause); err == nil {
				err = pool.CheckTx(tx, nil, mempool.TxInfo{})
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// cometApp has no state, and only tells the ledger. It does so in FinalizeBlock, the
// first that an application hears of a stored block, and does not wait for Commit.
type cometApp struct {
	abci.BaseApplication
	ledger *ledger
	node   int
}

func (a *cometApp) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.ledger.commit(a.node, uint64(req.Height), false, slices.Values(req.Txs))
	return a.BaseApplication.FinalizeBlock(ctx, req)
}
