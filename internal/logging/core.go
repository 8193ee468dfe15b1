package logging

import (
	"context"
	"log/slog"
	"maps"
	"slices"

	"go.uber.org/zap/zapcore"
)

// A core writes go-log's records with a handler of the standard library. zap's console
// encoder would leave a line break in a message as it is, and both of zap's encoders
// would print an error that came through slog as {}.
type core struct{ out slog.Handler }

// Enabled leaves the choice to each subsystem's level.
func (core) Enabled(zapcore.Level) bool { return true }

func (core) Sync() error { return nil }

func (c core) With(fields []zapcore.Field) zapcore.Core {
	return core{c.out.WithAttrs(attrsOf(fields))}
}

func (c core) Check(e zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	return checked.AddCore(e, c)
}

func (c core) Write(e zapcore.Entry, fields []zapcore.Field) error {
	record := slog.NewRecord(e.Time, levelOf(e.Level), e.Message, 0)
	if e.LoggerName != ownSubsystem {
		record.AddAttrs(slog.String(subsystemKey, e.LoggerName))
	}
	record.AddAttrs(attrsOf(fields)...)
	return c.out.Handle(context.Background(), record)
}

func levelOf(level zapcore.Level) slog.Level {
	switch level {
	case zapcore.DebugLevel:
		return slog.LevelDebug
	case zapcore.InfoLevel:
		return slog.LevelInfo
	case zapcore.WarnLevel:
		return slog.LevelWarn
	}
	return slog.LevelError
}

func attrsOf(fields []zapcore.Field) (attrs []slog.Attr) {
	for _, field := range fields {
		values := zapcore.NewMapObjectEncoder()
		field.AddTo(values)
		for _, key := range slices.Sorted(maps.Keys(values.Fields)) {
			attrs = append(attrs, slog.Any(key, values.Fields[key]))
		}
	}
	return attrs
}
