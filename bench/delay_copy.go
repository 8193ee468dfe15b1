package main

import (
	"bytes"
	"cmp"
	"io"
	"time"
)

const delayReadBytes = 64 << 10

// delayCopy writes each read after a delay, until a read or a write fails. It goes on
// reading while up to so many earlier reads wait, so that delays do not add up.
func delayCopy(to io.Writer, from io.ReadCloser, delay time.Duration, reads int) error {
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, reads)
	var readErr, writeErr error
	go func() {
		defer close(chunks)
		buffer := make([]byte, delayReadBytes)
		for {
			var n int
			if n, readErr = from.Read(buffer); readErr != nil {
				return
			}
			chunks <- chunk{bytes.Clone(buffer[:n]), time.Now().Add(delay)}
		}
	}()
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil && writeErr == nil {
			writeErr = err
			_ = from.Close() // ends the reader
		}
	}
	return cmp.Or(writeErr, readErr)
}
