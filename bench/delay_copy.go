package main

import (
	"bytes"
	"cmp"
	"io"
	"sync/atomic"
	"time"
)

const delayReadBytes = 64 << 10

// A timedReader also says when the bytes of a read arrived.
type timedReader interface {
	readTimed(buffer []byte) (n int, arrived time.Time, err error)
	io.Closer
}

// arrivingAsRead is a timedReader for a source that keeps no times.
type arrivingAsRead struct{ io.ReadCloser }

func (r arrivingAsRead) readTimed(buffer []byte) (int, time.Time, error) {
	n, err := r.Read(buffer)
	return n, time.Now(), err
}

// lateness adds up how long after their time writes began.
type lateness struct{ sum, writes atomic.Int64 }

// delayCopy writes each read a delay after it arrived, until a read or a write fails. It
// goes on reading while up to so many earlier reads wait, so that delays do not add up.
func delayCopy(to io.Writer, from timedReader, delay time.Duration, reads int, late *lateness) error {
	alarm, err := newAlarm()
	if err != nil {
		return err
	}
	defer alarm.Close()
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
			n, arrived, err := from.readTimed(buffer)
			if readErr = err; err != nil {
				return
			}
			chunks <- chunk{bytes.Clone(buffer[:n]), arrived.Add(delay)}
		}
	}()
	for c := range chunks {
		err := alarm.sleepUntil(c.due)
		late.sum.Add(int64(time.Since(c.due)))
		late.writes.Add(1)
		if err == nil {
			_, err = to.Write(c.data)
		}
		if err != nil && writeErr == nil {
			writeErr = err
			_ = from.Close() // ends the reader
		}
	}
	return cmp.Or(writeErr, readErr)
}
