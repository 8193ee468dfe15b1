package sim

import (
	"bytes"
	"errors"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
)

// refusedPayload is the one that an application which builds payloads refuses.
var refusedPayload = []byte("refused")

// A ledgerApp is an application whose state, and digest, is the last block that it has
// applied. It outlives a power cut.
type ledgerApp struct{ tip *prefix }

func (a *ledgerApp) found(w *world) replica.App {
	app := replica.App{Kind: w.appKind, Applied: a.tip.height}
	if a.tip.height > 0 {
		app.Digest = a.tip.hash()
	}
	return app
}

func (w *world) checkPayload(payload []byte) error {
	if w.appKind == replica.Builder && bytes.Equal(payload, refusedPayload) {
		return errors.New("the application refuses its payload")
	}
	return nil
}

// callApp reports whether the application has answered already.
func (h *host) callApp(call replica.Call) bool {
	if h.retired {
		return false
	}
	if !h.w.cfg.SlowApp || h.faulty {
		h.answer(call)
		return true
	}
	asker := h.replica
	h.w.timer(h.node, h.w.lag(), action(func() {
		if h.replica == asker && !h.retired {
			h.answer(call)
		}
	}))
	return false
}

func (h *host) answer(call replica.Call) {
	w, r := h.w, h.at()
	if call.Kind == replica.Freeze {
		h.freeze(call.Snapshot)
		return
	}
	if call.Height != h.app.tip.height+1 {
		w.fail(Invalid, "the application of %v is at block %d, and is called for height %d", h, h.app.tip.height, call.Height)
		return
	}
	switch call.Kind {
	case replica.Build:
		r.Built(call, []byte{byte(h.id), byte(h.id >> 8), 0})
	case replica.Validate:
		r.Validated(call, w.checkPayload(call.Block.Payload))
	case replica.Apply:
		h.apply(call.Height)
	}
}

func (h *host) apply(height uint64) {
	next := h.disk.tip.at(height)
	if next.height != height {
		h.w.fail(Invalid, "%v applies block %d before it is on its disk", h, height)
		return
	}
	if !h.replica.MayApply(&next.block.Header) {
		return
	}
	h.app.tip = next
	var digest chain.Hash
	if h.w.appKind != replica.NoApp {
		digest = next.hash()
	}
	h.replica.Applied(digest, nil)
	h.setDone(height >= h.w.goal)
}
