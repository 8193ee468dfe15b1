//go:build !unix

package cli

// outliveTheLog has nothing to do where a write raises no signal.
func outliveTheLog() {}
