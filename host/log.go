package host

import (
	"log/slog"

	"github.com/perdure-dev/perdure"
)

// log names the instance in each line: by its id, and by its ref if that has been read.
func (e *entry) log() *slog.Logger {
	log := e.host.log
	if record, _ := e.current(); record.Ref != (perdure.Ref{}) {
		log = log.With("ref", record.Ref.String())
	} else {
		log = log.With("service", e.service.name.String())
	}
	return log.With("instance", e.id.String())
}

// logFailure tells of a save that has stopped the instance on an error. The caller holds the pen.
func (e *entry) logFailure(before perdure.Condition, code string) {
	switch e.record.Condition {
	case before:
	case perdure.OnError:
		e.log().Warn("an instance was suspended on an error", "code", code, "message", e.record.Reason)
	case perdure.Failed:
		e.log().Warn("an instance failed", "code", code, "message", e.record.Reason)
	}
}
