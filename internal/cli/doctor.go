package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/client"
)

func doctorCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check the database, the schema, the stream and the workers",
		Long: `Check the database, the schema, the stream, that NATS reaches the workers of
this database and no others, that each service has a live worker, that triggers
run and that the outbox drains. It changes nothing. Over --url
it checks the URL and the token in place of the database and the schema.
A problem makes it fail, and a warning does not.`,
		Example: "  ctl doctor",
		RunE: func(cmd *cobra.Command, _ []string) error {
			checks, err := a.examine(cmd)
			if err != nil {
				return err
			}
			err = listing[client.Check]{
				header: []string{"STATUS", "CHECK", "DETAIL"},
				row: func(c client.Check) []string {
					return []string{string(c.Health), strings.TrimSpace(c.Name + " " + c.Service), c.Detail}
				},
			}.print(a, all(checks, nil))

			var problems int64
			code := exitOther
			for _, c := range checks {
				if c.Health == client.Problem {
					problems++
				}
				if c.Err != nil && c.Name != "schema" {
					code = exitCode(c.Err)
				}
			}
			if problems > 0 {
				return withExit(code, errors.New("found "+counted(problems, "problem")))
			}
			return err
		},
	}
}

// examine does not use [app.connected], since a failure to connect is one of its findings.
func (a *app) examine(cmd *cobra.Command) ([]client.Check, error) {
	r, err := a.route(cmd)
	if err != nil {
		return nil, err
	}
	if r.URL == "" {
		return client.Doctor(cmd.Context(), a.clientConfig()), nil
	}
	c, err := a.dial(cmd, r)
	if err != nil {
		return []client.Check{{Name: "api", Health: client.Problem, Detail: err.Error(), Err: err}}, nil
	}
	defer c.Close()
	checks, err := c.Doctor(cmd.Context())
	if errors.Is(err, client.ErrForbidden) {
		checks, err = []client.Check{{Name: "workers", Health: client.Warning, Detail: "a limited token cannot check the whole installation"}}, nil
	}
	detail := fmt.Sprintf("%s (%s); the worker is %s", a.installation(), c.Installation.Role, c.Installation.Release)
	return append([]client.Check{{Name: "api", Health: client.Healthy, Detail: detail}}, checks...), err
}
