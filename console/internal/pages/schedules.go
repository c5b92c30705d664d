package pages

import (
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/insight"
)

func schedules(r request) (err error) {
	var page struct {
		Schedules []client.ScheduleStatus
		Services  []string
	}
	if page.Schedules, err = r.c.Schedules(r.Context()); err != nil {
		return err
	}
	if page.Services, err = insight.ServiceNames(r.Context(), r.c); err != nil {
		return err
	}
	return r.show("schedules", frame{Title: "Schedules", Section: "schedules", Live: true, Page: page})
}

func setSchedule(r request) (err error) {
	field := func(name string) string { return strings.TrimSpace(r.PostForm.Get(name)) }
	s := client.Schedule{
		Name: field("name"), Cron: field("cron"), Zone: field("zone"), Input: perdure.JSON(field("input")),
		Overlap: client.Overlap(field("overlap")), Missed: client.Missed(field("missed")),
	}
	if s.Flow, err = perdure.ParseServiceName(field("flow")); err != nil {
		return err
	}
	if err := gate.CheckNesting(s.Input); err != nil {
		return err
	}
	if _, err := r.c.SetSchedule(r.Context(), s); err != nil {
		return err
	}
	return r.redirect("schedules", "done")
}
