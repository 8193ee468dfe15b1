package httpapi

import (
	"bytes"
	"context"
	"encoding/base64"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

// replyBytesPerTx covers a hash and a receipt in JSON, but for the data of its result.
const replyBytesPerTx = 280

// committed is the answer to a list of transactions that is waited for.
type committed struct {
	client.Submitted
	Receipts []client.Receipt `json:"receipts"`
	Abridged []int            `json:"abridged,omitempty"` // indexes of the receipts whose results' data did not fit
}

// withOwnResult copies a receipt's result, which may share its memory with a whole block's.
func withOwnResult(r client.Receipt) client.Receipt {
	if r.Result != nil {
		r.Result = &chain.Result{Code: r.Result.Code, Data: neverNull(bytes.Clone(r.Result.Data))}
	}
	return r
}

// A resultRoom counts the results of one answer against the budget for answers, as they come.
type resultRoom struct {
	replies  budget
	data     int // bytes so far
	reserved int // bytes of JSON taken from the budget; up to smallReply more need none
	releases []func()
}

func (room *resultRoom) add(ctx context.Context, r client.Receipt) error {
	if r.Result != nil {
		room.data += len(r.Result.Data)
	}
	size := base64.StdEncoding.EncodedLen(room.data)
	if size <= room.reserved+smallReply {
		return nil
	}
	release, err := room.replies.take(ctx, int64(size-room.reserved))
	if err == nil {
		room.reserved, room.releases = size, append(room.releases, release)
	}
	return err
}

func (room *resultRoom) release() {
	for _, release := range room.releases {
		release()
	}
}

// gather waits for each of the transactions. A result whose data is past the limit for one answer
// keeps only its code.
func (s *Server) gather(ctx context.Context, taken client.Submitted, room *resultRoom) (committed, error) {
	answer := committed{Submitted: taken, Receipts: make([]client.Receipt, len(taken.Hashes))}
	for i, id := range taken.Hashes {
		r, err := s.backend.Watch(ctx, id, nil)
		if err != nil {
			return committed{}, err
		}
		if r.Result != nil && room.data+len(r.Result.Data) > s.limits.resultsBytes {
			r.Result, answer.Abridged = &chain.Result{Code: r.Result.Code}, append(answer.Abridged, i)
		}
		if err := room.add(ctx, r); err != nil {
			return committed{}, err
		}
		answer.Receipts[i] = withOwnResult(r)
	}
	for _, i := range taken.Repeats {
		answer.Receipts[i].Repeat = true
	}
	return answer, nil
}
