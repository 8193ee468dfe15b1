//go:build unix

package cli

import (
	"os/signal"
	"syscall"
)

// outliveTheLog keeps a write to a closed pipe from ending the process, and one to a terminal
// from the background from stopping it.
func outliveTheLog() { signal.Ignore(syscall.SIGPIPE, syscall.SIGTTOU) }
