package main

import (
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
)

// profiles names the files to write. Each may be empty.
type profiles struct {
	CPU    string `json:"cpu"`
	Memory string `json:"memory"`
	Trace  string `json:"trace"`
}

// during profiles a window. The memory profile is taken at its end.
func (p profiles) during(window func() error) error {
	err := recording(p.CPU, pprof.StartCPUProfile, pprof.StopCPUProfile, func() error {
		return recording(p.Trace, trace.Start, trace.Stop, window)
	})
	if err != nil || p.Memory == "" {
		return err
	}
	file, err := os.Create(p.Memory)
	if err != nil {
		return err
	}
	runtime.GC() // the profile is as of the last collection
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}

func recording(path string, start func(io.Writer) error, stop func(), body func() error) error {
	if path == "" {
		return body()
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	if err = start(file); err == nil {
		err = body()
		stop()
	}
	return errors.Join(err, file.Close())
}
