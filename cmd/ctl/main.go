// Ctl finds, inspects and controls the instances of a Perdure installation.
package main

import (
	"os"

	"github.com/perdure-dev/perdure/internal/cli"
)

func main() { os.Exit(cli.Main()) }
