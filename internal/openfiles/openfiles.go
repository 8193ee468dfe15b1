// Package openfiles divides the files that a node may have open, sockets included, so that
// nobody who connects can take those that its store needs.
package openfiles

// storeReserve covers the open tables of both databases, their logs, the blocks being read,
// a backup, and the process's own few.
const storeReserve = 256

// Enough is the least limit under which the store has its whole reserve.
const Enough = 2 * storeReserve

// Shares are the most connections of each kind.
type Shares struct{ Clients, Peers int }

// Divide shares out a limit.
func Divide(limit int) Shares {
	rest := limit - min(storeReserve, limit/2)
	return Shares{Clients: rest / 2, Peers: rest / 2}
}
