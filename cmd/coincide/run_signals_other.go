//go:build !unix

package main

// outliveTheLog has nothing to do where a write raises no signal.
func outliveTheLog() {}
