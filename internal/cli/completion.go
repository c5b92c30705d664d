package cli

import (
	"strings"

	"github.com/spf13/cobra"
)

func completionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print a script that completes ctl's commands, flags, services and refs",
		Example: `  source <(ctl completion bash)
  ctl completion fish > ~/.config/fish/completions/ctl.fish`,
		Args:      arguments(1, 1),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var script strings.Builder
			switch root := cmd.Root(); args[0] {
			case "bash":
				err = root.GenBashCompletionV2(&script, true)
			case "zsh":
				err = root.GenZshCompletion(&script)
			case "fish":
				err = root.GenFishCompletion(&script, true)
			case "powershell":
				err = root.GenPowerShellCompletionWithDesc(&script)
			default:
				err = usagef("there is no completion for %q; use bash, zsh, fish or powershell", args[0])
			}
			if err != nil {
				return err
			}
			return a.printScript(script.String())
		},
	}
}

// printScript prints a script that ctl itself wrote.
func (a *app) printScript(script string) error {
	if a.json {
		return a.printJSON(map[string]string{"script": script})
	}
	_, err := a.out.WriteString(script)
	return err
}
