// Package logging gives a command one log, for the node and for libp2p, through go-log.
//
// Nobody who logs waits for the destination: see [Queue].
//
// Each record is one line, whatever its message and values hold. libp2p's subsystems
// show only their errors, unless GOLOG_LOG_LEVEL asks for more, as in "swarm2=debug".
package logging

import (
	"context"
	"fmt"
	"io"
	"log"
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

// Log is a command's log.
type Log struct {
	*slog.Logger // for a node's config
	queue        *Queue
	out          *lineWriter
}

// Setup sends the log to w until it is closed. The level is
// debug, info, warn or error, and the format is text or json.
//
// go-log has one destination for the whole process, so only a command calls Setup, and
// a later call takes the log over.
func Setup(w io.Writer, level, format string) (*Log, error) {
	if format = strings.ToLower(format); format != "text" && format != "json" {
		return nil, fmt.Errorf("log format %.40q: use text or json", format)
	}
	l := &Log{out: &lineWriter{w: w}}
	if err := l.SetLevel(level); err != nil {
		return nil, err
	}
	direct := formatter(l.out, format)
	l.queue = newQueue(func(record slog.Record) error { return direct.Handle(context.Background(), record) })
	golog.SetPrimaryCore(core{formatter(l, format)})
	gologshim.SetDefaultHandler(golog.SlogHandler())
	l.Logger = slog.New(newRouter(l.queue, ownSubsystem, nil))
	// Some libraries, such as QUIC's, use the standard logger.
	log.SetFlags(0)
	log.SetOutput(slog.NewLogLogger(l.Handler(), slog.LevelWarn).Writer())
	return l, nil
}

func formatter(w io.Writer, format string) slog.Handler {
	options := &slog.HandlerOptions{Level: slog.LevelDebug}
	if format == "json" {
		return slog.NewJSONHandler(w, options)
	}
	return slog.NewTextHandler(w, options)
}

// SetLevel changes the level of the node's lines, and not of libp2p's.
func (*Log) SetLevel(level string) error {
	if err := golog.SetLogLevel(ownSubsystem, strings.ToLower(level)); err != nil {
		return fmt.Errorf("log level %.40q: use debug, info, warn or error", level)
	}
	return nil
}

// Write queues a line as it is. It never waits, and never fails.
func (l *Log) Write(line []byte) (int, error) {
	kept := slices.Clone(line)
	l.queue.add(func() error {
		_, err := l.out.Write(kept)
		return err
	})
	return len(line), nil
}

// Close writes what waits, as [Queue.Close] does.
func (l *Log) Close() { l.queue.Close() }

// A lineWriter ends a line that was cut short, as by a full disk, before it starts the next.
type lineWriter struct {
	w    io.Writer
	torn bool
}

func (w *lineWriter) Write(line []byte) (int, error) {
	if w.torn {
		if _, err := io.WriteString(w.w, "\n"); err != nil {
			return 0, err
		}
	}
	n, err := w.w.Write(line)
	w.torn = n > 0 && n < len(line)
	return n, err
}

// A router moves a library to a subsystem of its own, and so to libp2p's level, when the
// node lends it a logger with the attribute "part".
type router struct {
	queue     *Queue
	subsystem string
	attrs     []slog.Attr
	next      slog.Handler
}

func newRouter(queue *Queue, subsystem string, attrs []slog.Attr) router {
	next := golog.SlogHandler().WithAttrs([]slog.Attr{slog.String(subsystemKey, subsystem)})
	return router{queue, subsystem, attrs, next.WithAttrs(attrs)}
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
	return newRouter(r.queue, subsystem, kept)
}

// WithGroup does what go-log's own handler does: it has no groups.
func (r router) WithGroup(string) slog.Handler { return r }

func (r router) Enabled(ctx context.Context, level slog.Level) bool {
	return r.next.Enabled(ctx, level)
}

func (r router) Handle(ctx context.Context, record slog.Record) error {
	return r.next.Handle(ctx, record)
}
