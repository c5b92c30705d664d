package client_test

import (
	"context"
	"slices"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func TestInterceptorsRunInOrderAndOnlyForTheClientThatHasThem(t *testing.T) {
	t.Parallel()
	r := onMemory(t)
	var ran []string
	note := func(name string) perdure.Interceptor {
		return func(ctx context.Context, w perdure.Work, next func(context.Context) error) error {
			ran = append(ran, name+" "+w.Ref.Key)
			return next(ctx)
		}
	}
	with := r.WithInterceptors(note("outer"), nil).WithInterceptors(note("inner"))
	for key, c := range map[string]*client.Client{"with": with, "without": r.Client} {
		_, err := c.Start(t.Context(), client.Start{Ref: perdure.Ref{Site: invoices.Site, Service: invoices.Service, Key: key}})
		check(t, err)
	}
	if want := []string{"outer with", "inner with"}; !slices.Equal(ran, want) {
		t.Errorf("ran %q, want %q", ran, want)
	}
}
