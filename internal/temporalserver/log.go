package temporalserver

import (
	"context"
	"fmt"
	"log/slog"

	"go.temporal.io/server/common/log/tag"
)

// logger keeps the server's log out of the terminal: its errors are debug lines, and the rest is dropped.
type logger struct{ Options }

func (logger) Debug(string, ...tag.Tag) {}
func (logger) Info(string, ...tag.Tag)  {}
func (logger) Warn(string, ...tag.Tag)  {}

func (l logger) Error(message string, tags ...tag.Tag) {
	if l.Log.Enabled(context.Background(), slog.LevelDebug) {
		l.Log.Debug("Temporal server: "+message, attributes(tags)...)
	}
}

func (l logger) DPanic(message string, tags ...tag.Tag) { l.Error(message, tags...) }
func (l logger) Panic(message string, tags ...tag.Tag)  { l.Fatal(message, tags...) }

func (l logger) Fatal(message string, tags ...tag.Tag) {
	l.OnFatal(fmt.Errorf("the embedded Temporal server failed: %s %v; start Tideline again", message, attributes(tags)))
}

func attributes(tags []tag.Tag) []any {
	var all []any
	for _, t := range tags {
		all = append(all, t.Key(), t.Value())
	}
	return all
}
