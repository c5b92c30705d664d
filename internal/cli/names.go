package cli

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
)

const (
	// completionTime is how long a person waits for the shell, and mostCompletions how many refs it is offered.
	completionTime  = 5 * time.Second
	mostCompletions = 200
)

// operands finds the arguments in a command's usage: the words in capitals that come before any flag.
var operands = regexp.MustCompile(`[A-Z][A-Z|=]*(\.\.\.)?`)

// completeNames has the shell complete each REF, SERVICE and FLOW that a command's usage names, and the flags that take one.
func (a *app) completeNames(cmd *cobra.Command) {
	for flag, kind := range map[string]string{"service": "SERVICE", "parent": "REF", "ref": "REF"} {
		if cmd.Flags().Lookup(flag) != nil {
			_ = cmd.RegisterFlagCompletionFunc(flag, func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
				return a.names(cmd, kind, typed)
			})
		}
	}
	usage, _, _ := strings.Cut(cmd.Use, "--")
	kinds := operands.FindAllString(usage, -1)
	if cmd.ValidArgsFunction != nil || len(kinds) == 0 {
		return
	}
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		kind := kinds[min(len(args), len(kinds)-1)]
		if len(args) >= len(kinds) && !strings.HasSuffix(kind, "...") {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return a.names(cmd, strings.TrimSuffix(kind, "..."), typed)
	}
}

// names gives those of a kind that begin with what was typed. It says nothing of an installation that is out of reach.
func (a *app) names(cmd *cobra.Command, kind, typed string) (names []string, _ cobra.ShellCompDirective) {
	refs := strings.HasSuffix(kind, "REF")
	if !refs && kind != "SERVICE" && kind != "FLOW" {
		return nil, cobra.ShellCompDirectiveDefault
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTime)
	defer cancel()
	cmd.SetContext(ctx)
	service, key, hasKey := strings.Cut(typed, "/")
	_ = a.connected(cmd, func(ctx context.Context, c backend) (err error) {
		if refs && hasKey {
			names = refsWithPrefix(ctx, c, service, key)
			return nil
		}
		names, err = c.ServiceNames(ctx)
		return err
	})
	// Perdure's own services would only be in the way, until they are asked for.
	names = slices.DeleteFunc(names, func(name string) bool {
		return !strings.HasPrefix(name, typed) || typed == "" && strings.HasPrefix(name, perdure.SystemSite+":")
	})
	if !refs || hasKey {
		return names, cobra.ShellCompDirectiveNoFileComp
	}
	for i := range names {
		names[i] += "/"
	}
	return names, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}

// refsWithPrefix gives the newest of those whose key begins with prefix, with the service as it was typed.
func refsWithPrefix(ctx context.Context, c backend, service, prefix string) (refs []string) {
	name, err := perdure.ParseServiceName(service)
	if err != nil {
		return nil
	}
	for i, err := range c.List(ctx, perdure.Filter{Site: name.Canonical().Site, Service: name.Service, KeyPrefix: prefix}) {
		if err != nil || len(refs) == mostCompletions {
			break
		}
		if inert(i.Key) == i.Key {
			refs = append(refs, service+"/"+i.Key)
		}
	}
	return refs
}
