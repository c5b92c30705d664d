package client

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// Deletions counts the instances that a change of options would have deleted, or deleted sooner.
type Deletions struct {
	// Overdue counts the completed instances that are past the new retention. They go within about a minute.
	Overdue int64 `json:"overdue"`
	// Sooner counts the other completed instances, if the retention becomes shorter.
	Sooner int64 `json:"sooner"`
	// OnCompletion counts the live instances, if they will now be deleted as they complete.
	OnCompletion int64 `json:"on_completion"`
	// Warning says all that in words. It is empty if the change deletes nothing.
	Warning string `json:"warning,omitempty"`
}

// PreviewOptions says what [Client.SetOptions] would delete, given the same values. It changes nothing.
func (c *Client) PreviewOptions(ctx context.Context, name perdure.ServiceName, values map[perdure.Option]string) (d Deletions, err error) {
	if err := checkOptions(values); err != nil {
		return d, err
	}
	before, err := c.knownService(ctx, name)
	if errors.Is(err, perdure.ErrNotFound) && values[perdure.OptionEndpoint] == perdure.Pull {
		return d, nil // it is to be added
	}
	if err != nil {
		return d, err
	}
	after := before
	override(&after, values)
	of := perdure.Filter{Site: before.Canonical().Site, Service: before.Service}
	d.Overdue, d.Sooner, err = c.retired(ctx, of, before, after)
	if err != nil {
		return Deletions{}, err
	}
	deletes := func(s perdure.Service) bool { return s.Setting(perdure.OptionOnCompletion).Value == "delete" }
	if deletes(after) && !deletes(before) {
		for _, of.Status = range []perdure.Status{perdure.Running, perdure.Suspended} {
			n, err := c.Count(ctx, of)
			if err != nil {
				return Deletions{}, err
			}
			d.OnCompletion += n
		}
	}
	d.Warning = d.inWords(name, after.Setting(perdure.OptionRetention).Value)
	return d, nil
}

// retired counts the completed instances that a shorter retention deletes at once, and later.
func (c *Client) retired(ctx context.Context, of perdure.Filter, before, after perdure.Service) (overdue, sooner int64, err error) {
	// Both values were checked when they were set.
	was, _ := moment.Duration(before.Setting(perdure.OptionRetention).Value)
	retention, _ := moment.Duration(after.Setting(perdure.OptionRetention).Value)
	if retention <= 0 || was > 0 && retention >= was {
		return 0, 0, nil
	}
	now, err := c.store().Now(ctx)
	if err != nil {
		return 0, 0, err
	}
	of.Status = perdure.Completed
	old, recent := of, of
	old.UpdatedBefore, recent.UpdatedAfter = now.Add(-retention), now.Add(-retention)
	overdue, err = c.Count(ctx, old)
	if err != nil {
		return 0, 0, err
	}
	sooner, err = c.Count(ctx, recent)
	return overdue, sooner, err
}

func (d Deletions) inWords(name perdure.ServiceName, retention string) string {
	var parts []string
	if d.Overdue > 0 {
		parts = append(parts, quantity(d.Overdue, "completed instance")+" at once")
	}
	if d.Sooner > 0 {
		parts = append(parts, quantity(d.Sooner, "completed instance")+" within "+retention)
	}
	if d.OnCompletion > 0 {
		parts = append(parts, quantity(d.OnCompletion, "live instance")+" on completion")
	}
	if len(parts) == 0 {
		return ""
	}
	return fmt.Sprintf("In %s, this will delete %s", name, strings.Join(parts, ", and "))
}
