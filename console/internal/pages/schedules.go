package pages

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// scheduleForm adds a schedule, or edits one.
type scheduleForm struct {
	serviceForm
	// Editing names the schedule that is edited. Seen stands for it as its editor has seen it.
	Editing, Seen string
	// Existing names the schedule that a new one would have replaced.
	Existing string
}

func typedSchedule(r request) *scheduleForm {
	return &scheduleForm{
		serviceForm: serviceForm{Form: r.typed("name", "flow", "cron", "zone", "input", "properties", "overlap", "missed")},
		Editing:     r.PathValue("name"), Seen: r.PostForm.Get("seen"),
	}
}

func schedules(r request) (err error) {
	page := struct {
		Schedules []client.ScheduleStatus
		// Known has the services that have a page.
		Known map[string]bool
		New   *scheduleForm
	}{New: typedSchedule(r), Known: map[string]bool{}}
	page.Schedules, err = r.c.Schedules(r.Context())
	if err != nil {
		return err
	}
	names, err := r.c.ServiceNames(r.Context())
	if err != nil {
		return err
	}
	for _, name := range names {
		page.Known[name] = true
	}
	if err := page.New.suggest(r, perdure.KindFlow); err != nil {
		return err
	}
	return r.show("schedules", frame{Title: "Schedules", Section: "schedules", Live: true, Page: page})
}

// schedule shows a schedule's form filled in, and takes that or the form for a new one.
func schedule(r request) error {
	page := typedSchedule(r)
	if r.Method != http.MethodPost {
		s, err := r.c.Schedule(r.Context(), page.Editing)
		if err != nil {
			return err
		}
		page.Form.Values, page.Seen = scheduleFields(s.Schedule), scheduleDigest(s.Schedule)
	} else if set, err := page.set(r); err != nil {
		page.Form.refuse(r, err)
	} else if set {
		return r.redirect("schedules", "done")
	}
	if err := page.suggest(r, perdure.KindFlow); err != nil {
		return err
	}
	return r.showForm(page.Form, "schedule", frame{Title: "Schedule " + page.Editing, Section: "schedules", Page: page})
}

// set reports whether the schedule has been set. With no error, it was held back by a warning.
func (p *scheduleForm) set(r request) (set bool, err error) {
	s, err := p.read()
	if err != nil {
		return false, err
	}
	if err := p.checkUnchanged(r, s.Name); err != nil {
		return false, err
	}
	warning, err := unregistered(r, s.Flow)
	if err != nil || p.Form.heldBack(r, warning) {
		return false, err
	}
	_, err = r.c.SetSchedule(r.Context(), s)
	return err == nil, err
}

func (p *scheduleForm) read() (s client.Schedule, err error) {
	f := p.Form
	s = client.Schedule{
		Name: cmp.Or(p.Editing, f.text("name")), Cron: f.text("cron"), Zone: f.text("zone"),
		Overlap: client.Overlap(f.text("overlap")), Missed: client.Missed(f.text("missed")),
	}
	if err := perdure.CheckName("schedule", s.Name); err != nil {
		return s, err
	}
	s.Flow, err = perdure.ParseServiceName(f.text("flow"))
	if err != nil {
		return s, err
	}
	s.Input, err = f.json("input")
	if err != nil {
		return s, err
	}
	s.Properties, err = f.properties()
	return s, err
}

// checkUnchanged refuses to replace a schedule that the form's author has not seen, or to bring back one that was removed.
func (p *scheduleForm) checkUnchanged(r request, name string) error {
	stored, err := r.c.Schedule(r.Context(), name)
	switch {
	case errors.Is(err, perdure.ErrNotFound) && p.Editing == "":
		return nil
	case err != nil:
		return err
	case p.Editing == "":
		p.Existing = name
		return perdure.Errorf(perdure.ErrExists, "there is a schedule %s already; edit that one, or choose another name", name)
	case p.Seen == scheduleDigest(stored.Schedule):
		return nil
	}
	p.Seen = scheduleDigest(stored.Schedule)
	now, _ := json.Marshal(stored.Schedule) // it was stored as JSON
	return perdure.Errorf(perdure.ErrConflict, "somebody has changed the schedule since you opened it. Save again to replace what it is now:\n%s", clip(1000, string(now)))
}

func scheduleFields(s client.Schedule) url.Values {
	return url.Values{
		"flow": {s.Flow.String()}, "cron": {s.Cron}, "zone": {s.Zone}, "overlap": {string(s.Overlap)}, "missed": {string(s.Missed)},
		"input": {cmp.Or(laidOut(s.Input), string(s.Input))}, "properties": {propertyLines(s.Properties)},
	}
}

func scheduleDigest(s client.Schedule) string { return digest(scheduleFields(s).Encode()) }

// zoned gives a time as the clocks of a zone show it.
func zoned(t time.Time, zone string) string {
	location, err := time.LoadLocation(zone)
	if err != nil {
		location = time.UTC
	}
	return t.In(location).Format("Mon Jan 2 15:04 MST")
}

// runSchedule shows and takes the form that starts a run now, or backfills.
func runSchedule(r request) (err error) {
	page := struct {
		Form     *form
		Schedule client.ScheduleStatus
	}{Form: r.typed("from", "to")}
	page.Schedule, err = r.c.Schedule(r.Context(), r.PathValue("name"))
	if err != nil {
		return err
	}
	if r.Method == http.MethodPost {
		started, err := runOrBackfill(r, page.Schedule.Name, page.Form)
		if err == nil {
			return r.redirect("instances/"+started.ID().String(), "done")
		}
		page.Form.refuse(r, err)
	}
	return r.showForm(page.Form, "schedule-run", frame{Title: "Run " + page.Schedule.Name, Section: "schedules", Page: page})
}

func runOrBackfill(r request, name string, f *form) (perdure.Ref, error) {
	if r.PostForm.Get("do") != "backfill" {
		run, err := r.c.RunSchedule(r.Context(), name)
		return run.Ref, err
	}
	from, fromErr := moment.Parse(f.text("from"), moment.Ago)
	to, toErr := moment.Parse(f.text("to"), moment.Ago)
	if err := cmp.Or(fromErr, toErr); err != nil {
		return perdure.Ref{}, perdure.Errorf(perdure.ErrInvalid, "%w", err)
	}
	backfill, err := r.c.BackfillSchedule(r.Context(), name, from, to)
	return backfill.Ref, err
}
