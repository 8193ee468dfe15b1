// Package logging gives a command one log, for the node and for libp2p, through go-log.
//
// Each record is one line, whatever its message and values hold. libp2p's subsystems
// show only their errors, unless GOLOG_LOG_LEVEL asks for more, as in "swarm2=debug".
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

const (
	subsystemKey = "logger" // as go-log names it
	ownSubsystem = "coincide"
)

// Setup sends the log to w, and returns the logger for a node's config. The level is
// debug, info, warn or error, and the format is text or json.
//
// go-log has one destination for the whole process, so only a command calls Setup, and
// a later call takes the log over.
func Setup(w io.Writer, level, format string) (*slog.Logger, error) {
	var out slog.Handler
	switch options := (&slog.HandlerOptions{Level: slog.LevelDebug}); strings.ToLower(format) {
	case "text":
		out = slog.NewTextHandler(w, options)
	case "json":
		out = slog.NewJSONHandler(w, options)
	default:
		return nil, fmt.Errorf("log format %.40q: use text or json", format)
	}
	if err := golog.SetLogLevel(ownSubsystem, strings.ToLower(level)); err != nil {
		return nil, fmt.Errorf("log level %.40q: use debug, info, warn or error", level)
	}
	golog.SetPrimaryCore(core{out})
	gologshim.SetDefaultHandler(golog.SlogHandler())
	return slog.New(newRouter(ownSubsystem, nil)), nil
}

// A router moves a library to a subsystem of its own, and so to libp2p's level, when the
// node lends it a logger with the attribute "part".
type router struct {
	subsystem string
	attrs     []slog.Attr
	next      slog.Handler
}

func newRouter(subsystem string, attrs []slog.Attr) router {
	next := golog.SlogHandler().WithAttrs([]slog.Attr{slog.String(subsystemKey, subsystem)})
	return router{subsystem, attrs, next.WithAttrs(attrs)}
}

func (r router) WithAttrs(attrs []slog.Attr) slog.Handler {
	subsystem, kept := r.subsystem, slices.Clone(r.attrs)
	for _, a := range attrs {
		if a.Key == "part" && a.Value.String() == "pubsub" {
			subsystem = a.Value.String()
		} else {
			kept = append(kept, a)
		}
	}
	return newRouter(subsystem, kept)
}

// WithGroup does what go-log's own handler does: it has no groups.
func (r router) WithGroup(string) slog.Handler { return r }

func (r router) Enabled(ctx context.Context, level slog.Level) bool {
	return r.next.Enabled(ctx, level)
}

func (r router) Handle(ctx context.Context, record slog.Record) error {
	return r.next.Handle(ctx, record)
}
