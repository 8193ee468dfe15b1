//go:build unix

package openfiles

import (
	"math"
	"syscall"
)

// Limit returns the process's limit, which Go has raised as far as it may.
func Limit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return 1024 // the usual one
	}
	return int(min(limit.Cur, math.MaxInt32))
}
