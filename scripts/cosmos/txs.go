//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"syscall"

	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

const (
	sendGas = 200_000
	runOf   = 10
)

// An account pays the recipient one coin with each send.
type account struct {
	name, address    string
	number, sequence uint64
	sends            int
}

// A receipt is what the chain's commands print of a transaction.
type receipt struct {
	Hash   string `json:"txhash"`
	Height int64  `json:"height,string"`
	Code   uint32 `json:"code"`
	Log    string `json:"raw_log"`
}

// receipt runs a command against the member. A code other than 0 is an error.
func (m *member) receipt(ctx context.Context, args ...string) (r receipt, err error) {
	out, err := m.cli(ctx, append(args, "--node", m.rpc(), "--output", "json")...)
	if err == nil {
		err = json.Unmarshal([]byte(out), &r)
	}
	if err == nil && r.Code != 0 {
		err = fmt.Errorf("%s gives %s the code %d: %s", m.name, r.Hash, r.Code, r.Log)
	}
	return r, err
}

func (m *member) transact(ctx context.Context, a *account, args ...string) (receipt, error) {
	return m.receipt(ctx, slices.Concat([]string{"tx"}, args, []string{"--from", a.name, "--keyring-backend", "test", "--chain-id", chainID, "--yes"})...)
}

// send uses the account's next sequence, whether the last is in a block yet or not.
func (m *member) send(ctx context.Context, a *account, gas int) (receipt, error) {
	r, err := m.transact(ctx, a, "bank", "send", a.name, m.recipient, coins(1), "--gas", fmt.Sprint(gas),
		"--offline", "--account-number", fmt.Sprint(a.number), "--sequence", fmt.Sprint(a.sequence))
	if err == nil {
		a.sent()
	}
	return r, err
}

func (a *account) sent() { a.sequence, a.sends = a.sequence+1, a.sends+1 }

// confirm waits for a transaction at one member, and looks it up at another.
func (n *network) confirm(ctx context.Context, hash string) (int64, error) {
	waited, err := n.members[1].receipt(ctx, "query", "wait-tx", hash, "--timeout", patience.String())
	if err != nil {
		return 0, err
	}
	if err := n.reach(ctx, waited.Height); err != nil {
		return 0, err
	}
	found, err := n.members[2].receipt(ctx, "query", "tx", hash)
	if err == nil && (found.Height != waited.Height || found.Hash != hash || found.Height == 0) {
		err = fmt.Errorf("for %s, wait-tx gives %+v, and query tx %+v", hash, waited, found)
	}
	return found.Height, err
}

// settled waits until every application has given the recipient one coin for each send that was accepted.
func (n *network) settled(ctx context.Context) (sends int, err error) {
	for _, a := range n.senders {
		sends += a.sends
	}
	for _, m := range n.members {
		if err := wait.Retry(ctx, patience, func(ctx context.Context) error {
			const amountField = 2
			coin, err := m.query(ctx, "/cosmos.bank.v1beta1.Query/Balance", n.recipient, denom)
			if got := string(coin.inner(amountField)); err == nil && got != fmt.Sprint(sends) {
				err = fmt.Errorf("at %s the recipient has %q after %d sends", m.name, got, sends)
			}
			return err
		}); err != nil {
			return 0, err
		}
	}
	return sends, nil
}

// oneSend leaves the sequence and the gas to the command, as a user would.
func (n *network) oneSend(ctx context.Context) (string, error) {
	a := n.senders[0]
	r, err := n.members[0].transact(ctx, a, "bank", "send", a.name, n.recipient, coins(1), "--gas", "auto", "--gas-adjustment", "1.5")
	if err != nil {
		return "", err
	}
	a.sent()
	height, err := n.confirm(ctx, r.Hash)
	if err != nil {
		return "", err
	}
	if _, err := n.settled(ctx); err != nil {
		return "", err
	}
	out, err := n.cli(ctx, "query", "bank", "balances", n.recipient, "--node", n.members[3].rpc(), "--output", "json")
	if err != nil {
		return "", err
	}
	type coin struct{ Denom, Amount string }
	var got struct{ Balances []coin }
	if err := json.Unmarshal([]byte(out), &got); err != nil || !slices.Equal(got.Balances, []coin{{denom, "1"}}) {
		return "", fmt.Errorf("the recipient should have %s, and has %s", coins(1), out)
	}
	return fmt.Sprintf("in block %d, by wait-tx, query tx and query bank balances", height), nil
}

func (n *network) sendRun(ctx context.Context, gas int) (hashes []string, err error) {
	for range runOf {
		r, err := n.members[0].send(ctx, n.senders[0], gas)
		if err != nil {
			return nil, err
		}
		hashes = append(hashes, r.Hash)
	}
	return hashes, nil
}

// blocksOf returns how many of the transactions each block holds, from the first such block to the last.
func (n *network) blocksOf(ctx context.Context, hashes []string) (counts []int, err error) {
	if _, err := n.confirm(ctx, hashes[len(hashes)-1]); err != nil {
		return nil, err
	}
	last := int64(0)
	for _, hash := range hashes {
		r, err := n.members[3].receipt(ctx, "query", "tx", hash)
		if err != nil {
			return nil, err
		}
		if r.Height != last {
			counts, last = append(counts, 0), r.Height
		}
		counts[len(counts)-1]++
	}
	_, err = n.settled(ctx)
	return counts, err
}

func (n *network) runOfSends(ctx context.Context) (string, error) {
	hashes, err := n.sendRun(ctx, sendGas)
	if err != nil {
		return "", err
	}
	counts, err := n.blocksOf(ctx, hashes)
	return fmt.Sprintf("%d in a row, in blocks of %v", runOf, counts), err
}

// runOverGasLimit pauses two nodes, and so the chain, while the sends pile up.
func (n *network) runOverGasLimit(ctx context.Context) (string, error) {
	const fit = 3
	signal := func(s syscall.Signal) {
		n.members[2].node.Signal(s)
		n.members[3].node.Signal(s)
	}
	signal(syscall.SIGSTOP)
	hashes, err := n.sendRun(ctx, blockGas/fit)
	if signal(syscall.SIGCONT); err != nil {
		return "", err
	}
	counts, err := n.blocksOf(ctx, hashes)
	if err == nil && slices.Max(counts) != fit {
		err = fmt.Errorf("the fullest block should hold %d of them, and the blocks hold %v", fit, counts)
	}
	return fmt.Sprintf("%d at once, of which %d fit, in blocks of %v", runOf, fit, counts), err
}

func (n *network) operator(ctx context.Context, a *account) (string, error) {
	return n.cli(ctx, "keys", "show", a.name, "--bech", "val", "--address", "--keyring-backend", "test")
}

func (n *network) delegate(ctx context.Context) (string, error) {
	const amount, coinsPerPower, balanceField, amountField = 50_000_000, 1_000_000, 2, 2
	a := n.senders[1]
	operator, err := n.operator(ctx, n.senders[0])
	if err != nil {
		return "", err
	}
	r, err := n.members[3].transact(ctx, a, "staking", "delegate", operator, coins(amount), "--gas", "400000")
	if err != nil {
		return "", err
	}
	a.sequence++
	height, err := n.confirm(ctx, r.Hash)
	if err != nil {
		return "", err
	}
	if err := n.reach(ctx, height+2); err != nil {
		return "", err
	}
	const power = (validStake + amount) / coinsPerPower
	for _, m := range n.members {
		delegation, err := m.query(ctx, "/cosmos.staking.v1beta1.Query/Delegation", a.address, operator)
		if err != nil {
			return "", err
		}
		if got := string(delegation.inner(balanceField).inner(amountField)); got != fmt.Sprint(amount) {
			return "", fmt.Errorf("at %s it is of %q, and should be of %d", m.name, got, amount)
		}
		set, err := get[struct {
			Validators []struct {
				Power int64 `json:"voting_power,string"`
			}
		}](ctx, m, fmt.Sprint("validators?height=", height+2))
		if err != nil {
			return "", err
		}
		if len(set.Validators) != members || set.Validators[0].Power != power {
			return "", fmt.Errorf("at %s the powers are %v, and the first of %d should be %d", m.name, set.Validators, members, power)
		}
	}
	return fmt.Sprintf("in block %d; two blocks later its validator has the power %d", height, power), nil
}
