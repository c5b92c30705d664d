package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/wire"
)

func tokensCommand(a *app) *cobra.Command {
	list := func(cmd *cobra.Command, _ []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			return listing[client.Token]{
				header: []string{"NAME", "ROLE", "CREATED", "BY", "EXPIRES", "LIMITED TO"},
				row: func(t client.Token) []string {
					expires := "never"
					if !t.ExpiresAt.IsZero() {
						expires = a.when(t.ExpiresAt)
					}
					return []string{t.Name, string(t.Role), a.when(t.CreatedAt), t.CreatedBy, expires, t.Grant.String()}
				},
				empty: "There are no tokens. Make one with: ctl tokens create NAME --role admin",
			}.print(a, all(c.Tokens(ctx)))
		})
	}
	cmd := &cobra.Command{
		Use:     "tokens",
		Short:   "Make, list and revoke the tokens of the HTTP API and the console",
		Example: "  ctl tokens create alice --role operate\n  ctl tokens revoke alice",
		RunE:    list,
	}
	cmd.AddCommand(
		createTokenCommand(a),
		&cobra.Command{Use: "list", Short: "List the tokens, without their secrets", Example: "  ctl tokens list", RunE: list},
		revokeTokenCommand(a),
	)
	return cmd
}

func createTokenCommand(a *app) *cobra.Command {
	var role string
	var grant client.Grant
	var lifetime time.Duration
	cmd := &cobra.Command{
		Use:   "create NAME --role ROLE [--service S]... [--site S]... [--no-state]",
		Short: "Make a token, and print it this once",
		Long: `Make a token, and print it this once. The history records NAME for what is done with it.

read sees everything and changes nothing. operate also acts on instances,
commands, holds and schedules. admin also changes services and tokens.

With --service or --site the token reaches nothing of any other service. With
--no-state it sees no states, payloads or results, nor the texts of errors.`,
		Example: "  ctl tokens create alice --role operate --expires 90d\n  ctl tokens create support --role read --service orders --service eu:invoices --no-state",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !client.Role(role).Includes(client.RoleRead) {
				return usagef("a token needs --role read, operate or admin")
			}
			if cmd.Flags().Changed("expires") && lifetime == 0 {
				return usagef("the token would expire at once; leave --expires out for one that lasts")
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				token, secret, err := c.CreateLimitedToken(ctx, args[0], client.Role(role), lifetime, grant)
				if err != nil {
					return err
				}
				if a.terminal.out && !a.json {
					a.note("Copy the token now: only its hash is kept.")
				}
				return a.result(wire.NewToken{Secret: secret, Token: token}, "%s", secret)
			})
		},
	}
	cmd.Flags().StringVar(&role, "role", "", "the token's `ROLE`: read, operate or admin")
	_ = cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions([]string{"read", "operate", "admin"}, cobra.ShellCompDirectiveNoFileComp))
	cmd.Flags().StringArrayVar(&grant.Services, "service", nil, "limit it to this `[SITE:]SERVICE`; may be repeated")
	cmd.Flags().StringArrayVar(&grant.Sites, "site", nil, "limit it to all the services of this `SITE`; may be repeated")
	cmd.Flags().BoolVar(&grant.NoState, "no-state", false, "deny it states, payloads and results")
	cmd.Flags().Func("expires", "end it after this `DURATION`, such as 12h or 90d (default never)", func(value string) (err error) {
		lifetime, err = moment.Duration(value)
		return err
	})
	return cmd
}

func revokeTokenCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "revoke NAME",
		Short:   "End a token, and the browser sessions that were begun with it",
		Example: "  ctl tokens revoke alice",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				if err := c.RevokeToken(ctx, args[0]); err != nil {
					return err
				}
				return a.result(struct {
					Name    string `json:"name"`
					Revoked bool   `json:"revoked"`
				}{args[0], true}, "revoked the token %s", args[0])
			})
		},
	}
}
