package cli

import (
	"context"
	"io"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/internal/wire"
)

// backend is all that a command can ask of an installation. On the database it is a [client.Client], whose
// methods these are, and over HTTP their twins in package remote. A command cannot tell which it has.
type backend interface {
	Get(context.Context, perdure.ID) (perdure.Instance, error)
	Show(context.Context, perdure.ID) (client.Details, error)
	History(context.Context, perdure.ID) ([]perdure.HistoryEntry, error)
	StatesPage(context.Context, perdure.ID, client.Paging) (perdure.Page[perdure.PastState], error)
	Feed(ctx context.Context, id perdure.ID, after int64) iter.Seq2[perdure.FeedItem, error]
	FollowFeed(ctx context.Context, id perdure.ID, after int64) iter.Seq2[perdure.FeedItem, error]
	Await(context.Context, perdure.ID) (client.Ended, error)
	AwaitUnlessSuspended(context.Context, perdure.ID) (client.Ended, error)
	AwaitStep(context.Context, perdure.ID, string) (perdure.Instance, error)

	List(context.Context, perdure.Filter) iter.Seq2[perdure.Instance, error]
	Count(context.Context, perdure.Filter) (int64, error)
	CountBy(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error)
	Queue(context.Context, perdure.Filter) iter.Seq2[perdure.Command, error]
	QueueBy(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error)
	Delayed(context.Context, perdure.Filter) iter.Seq2[perdure.Command, error]
	Command(ctx context.Context, id, instance perdure.ID) (perdure.Command, error)
	WithdrawCommand(ctx context.Context, id, instance perdure.ID) (perdure.Command, error)
	Errors(context.Context, perdure.Filter) iter.Seq2[perdure.DeadLetter, error]
	ErrorsBy(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error)

	Start(context.Context, client.Start) (perdure.Instance, error)
	Send(context.Context, client.Send) (client.Sent, error)
	Ask(context.Context, client.Send) (perdure.JSON, error)
	Call(context.Context, client.Call) (perdure.JSON, error)
	Import(context.Context, io.Reader) (client.Imported, error)
	Export(context.Context, io.Writer, perdure.Filter, client.Format) (int64, error)

	Preview(context.Context, client.Verb, client.Selection) (client.Selection, wire.Preview, error)
	Act(context.Context, client.Action, client.Selection, client.ApplyOptions) (wire.ActionEnd, error)
	Detach(context.Context, client.Action, client.Selection, client.DetachOptions) (client.Job, error)
	Job(context.Context, perdure.ID) (client.Job, error)
	Jobs(context.Context, perdure.Status) iter.Seq2[client.Job, error]
	ForceUnlock(context.Context, perdure.ID) (perdure.Instance, error)

	TakeTasks(context.Context, client.Take) ([]perdure.JSON, error)
	CompleteTask(ctx context.Context, token string, result perdure.JSON) error
	FailTask(ctx context.Context, token string, f client.TaskFailure) error
	HeartbeatTask(ctx context.Context, token string) error

	Breakpoints(context.Context) ([]client.Breakpoint, error)
	AddBreakpoint(context.Context, client.Breakpoint) error
	RemoveBreakpoint(context.Context, client.Breakpoint) error

	ServiceNames(context.Context) ([]string, error)
	Services(context.Context) ([]client.Service, error)
	Service(context.Context, perdure.ServiceName) (client.Service, error)
	PreviewOptions(context.Context, perdure.ServiceName, map[perdure.Option]string) (client.Deletions, error)
	SetOptions(context.Context, perdure.ServiceName, map[perdure.Option]string) (map[perdure.Option]perdure.Setting, error)
	SetKind(ctx context.Context, name perdure.ServiceName, kind perdure.Kind, force bool) error
	Hold(context.Context, perdure.ServiceName) error
	Release(context.Context, perdure.ServiceName) error

	Schedules(context.Context) ([]client.ScheduleStatus, error)
	Schedule(context.Context, string) (client.ScheduleStatus, error)
	SetSchedule(context.Context, client.Schedule) (client.ScheduleStatus, error)
	SteerSchedule(ctx context.Context, name string, pause bool, reason string, wait time.Duration) error
	RunSchedule(context.Context, string) (perdure.Instance, error)
	BackfillSchedule(ctx context.Context, name string, from, to time.Time) (client.Backfill, error)
	RemoveSchedule(context.Context, string) error

	Workers(context.Context) ([]perdure.Worker, error)
	WorkerStatuses(context.Context) ([]client.WorkerStatus, error)

	AuditPage(context.Context, perdure.AuditFilter, client.Paging) (perdure.Page[perdure.AuditEntry], error)
	FollowAudit(context.Context, perdure.AuditFilter) iter.Seq2[perdure.AuditEntry, error]
	AuditRetention(context.Context) (time.Duration, error)
	SetAuditRetention(context.Context, time.Duration) error

	Flows(context.Context) ([]flowdoc.Document, error)
	Flow(ctx context.Context, name perdure.ServiceName, version int) (flowdoc.Document, error)
	ApplyFlow(ctx context.Context, file []byte) (flowdoc.Applied, error)

	Tokens(context.Context) ([]client.Token, error)
	CreateLimitedToken(context.Context, string, client.Role, time.Duration, client.Grant) (client.Token, string, error)
	RevokeToken(context.Context, string) error

	KeyStatus(context.Context) (client.KeyStatus, error)
	RotateKeys(context.Context) (client.Job, error)
}

// direct is the backend on the database. It adds those calls that the API makes of several of the client's.
type direct struct{ *client.Client }

func (d direct) Preview(ctx context.Context, v client.Verb, s client.Selection) (client.Selection, wire.Preview, error) {
	return wire.PreviewOf(ctx, d.Client, v, s)
}

func (d direct) Act(ctx context.Context, a client.Action, s client.Selection, o client.ApplyOptions) (wire.ActionEnd, error) {
	return wire.Apply(ctx, d.Client, a, s, o)
}

func (d direct) SteerSchedule(ctx context.Context, name string, pause bool, reason string, wait time.Duration) error {
	submit := d.ResumeSchedule
	if pause {
		submit = d.PauseSchedule
	}
	command, err := submit(ctx, name, reason)
	if err != nil || wait == 0 {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	return d.Wait(ctx, command)
}
