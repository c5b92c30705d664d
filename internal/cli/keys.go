package cli

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func keysCommand(a *app) *cobra.Command {
	status := func(cmd *cobra.Command, _ []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			status, err := c.KeyStatus(ctx)
			if err != nil {
				return err
			}
			return a.printKeys(status)
		})
	}
	cmd := &cobra.Command{
		Use:     "keys",
		Short:   "See which encryption keys the stored data needs, and rotate them",
		Example: "  ctl keys status\n  ctl keys rotate --wait",
		RunE:    status,
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "status",
		Short: "Count the stored values by their key, and say which keys can go",
		Long: `Count the stored values of each service that encrypts, by their key. A key is shown
as its id, which tells nothing of it. This reads every value's header, and needs no key.`,
		Example: "  ctl keys status\n  ctl keys status --json",
		RunE:    status,
	}, rotateKeysCommand(a))
	return cmd
}

func (a *app) printKeys(status client.KeyStatus) error {
	if a.json {
		return a.printJSON(status)
	}
	if len(status.Services) == 0 {
		a.note("No service encrypts. To begin, give the workers [encryption] keys, and the service encrypt = true.")
		return nil
	}
	t := table{a: a}
	t.add("SERVICE", "WRITES WITH", "STORED WITH", "INSTANCES", "VALUES")
	for _, s := range status.Services {
		if len(s.Stored) == 0 {
			t.add(s.Service, s.WritesWith, "", "0", "0")
		}
		for _, c := range s.Stored {
			t.add(cmp.Or(s.Service, "(deleted)"), s.WritesWith, cmp.Or(c.Key, "(clear)"), strconv.FormatInt(c.Instances, 10), strconv.FormatInt(c.Values, 10))
		}
	}
	if err := t.flush(); err != nil {
		return err
	}
	if status.KeysError != "" {
		a.note("Cannot get the keys here: %s.", status.KeysError)
	}
	for _, problem := range status.Problems {
		a.note("%s.", problem)
	}
	if status.Stale > 0 {
		a.note("'ctl keys rotate' would store %s anew. Keep the older keys until it has.", counted(status.Stale, "value"))
	} else {
		a.note("Every value is stored as its service writes it now.")
	}
	if len(status.Unused) > 0 {
		a.note("No stored value needs %s any more. Older backups still do.", strings.Join(status.Unused, " or "))
	}
	return nil
}

func rotateKeysCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate",
		Short: "Start a job that stores every value with the workers' first key",
		Long: `Start a job that stores every value with the workers' first key, while work goes on.
It also encrypts what a service stored before it had encrypt = true, and decrypts that
of a service which has encrypt = false again.

With --wait the exit code is 4 if the job is suspended, for a value that it cannot read.`,
		Example: "  ctl keys rotate\n  ctl keys rotate --wait",
	}
	wait := cmd.Flags().Bool("wait", false, "wait until the job has ended")
	within := timeoutFlag(cmd, time.Hour, "1h")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			job, err := c.RotateKeys(ctx)
			if err != nil {
				return err
			}
			if !*wait && !cmd.Flags().Changed("timeout") {
				defer a.note("Follow it with 'ctl jobs', or 'ctl show %s'. It can be suspended, resumed and cancelled.", job.Ref)
				return a.result(job, "%s", job.Ref)
			}
			a.note("Waiting for %s, which has %s to store anew.", job.Ref, counted(job.Total, "value"))
			waiting, cancel := within(ctx)
			defer cancel()
			ended, err := c.AwaitUnlessSuspended(waiting, job.Ref.ID())
			if err != nil {
				return awaitError(client.Target{ID: job.Ref.ID(), Ref: job.Ref}, err)
			}
			if ended.Condition != perdure.Succeeded {
				return a.printEnded(ended)
			}
			job, err = c.Job(ctx, job.Ref.ID())
			if err != nil {
				return err
			}
			return a.result(job, "%s: %s", job.Ref, job.Progress())
		})
	}
	return cmd
}
