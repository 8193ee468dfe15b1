package agreement

import "github.com/coincide-bft/coincide/chain"

// approver is CKS Alg. 3. Correct nodes must call it with at most two values between
// them. If they all give v it returns {v}, and no two get different single values.
type approver struct {
	c        *core
	init, ok *tally
	echo     []*tally // by value, since each has a committee of its own
	result   bits     // empty until it returns
}

func newApprover(c *core, round uint32, init, ok chain.Step, echoes ...chain.Step) *approver {
	a := &approver{c: c, init: c.tally(round, init), ok: c.tally(round, ok)}
	for _, step := range echoes {
		a.echo = append(a.echo, c.tally(round, step))
	}
	return a
}

// approve tries every rule, and returns the result if there is one. It must be called
// as votes arrive even after that, because others may need the node's echo.
func (a *approver) approve(v chain.Bit) bits {
	a.c.broadcast(a.init, v.Value()) // 1
	a.tryEcho()
	a.tryOK()
	a.tryReturn()
	return a.result
}

// 2-3: upon ⟨INIT, v⟩ from B+1 processes, broadcast ⟨ECHO, v⟩.
func (a *approver) tryEcho() {
	for v, echo := range a.echo {
		if value := chain.Bit(v).Value(); a.init.vouched(value) {
			a.c.broadcast(echo, value)
		}
	}
}

// 4-6: upon ⟨ECHO, v⟩ from W processes, broadcast ⟨OK, v⟩ if no OK has been sent.
func (a *approver) tryOK() {
	if echoed := a.echoed(); echoed != 0 {
		a.c.broadcast(a.ok, echoed.least().Value())
	}
}

// 7-8: upon ⟨OK, *⟩ from W processes, return their values. An OK counts once the node
// holds the W echoes that the paper attaches to it.
func (a *approver) tryReturn() {
	if a.result == 0 {
		a.result = a.ok.view(a.echoed())
	}
}

func (a *approver) echoed() bits {
	var echoed bits
	for v, echo := range a.echo {
		if echo.heard() {
			echoed |= only(chain.Bit(v))
		}
	}
	return echoed
}
