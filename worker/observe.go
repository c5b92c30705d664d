package worker

import (
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/host"
)

// observe hears of each attempt of a command.
func (w *Worker) observe(o consumer.Observation) {
	switch o.Result {
	case consumer.Succeeded:
		w.activity.Commands.Add(1)
	case consumer.Failed, consumer.DeadLettered:
		w.activity.Failures.Add(1)
	}
}

// hostMetrics hears what the host does.
func (w *Worker) hostMetrics() host.Metrics {
	return host.Metrics{
		Saved: func(_ perdure.ServiceName, _ time.Duration, err error) {
			if err != nil {
				w.activity.Failures.Add(1)
			} else {
				w.activity.Saves.Add(1)
			}
		},
	}
}
