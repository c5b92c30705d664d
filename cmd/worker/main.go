// Worker executes the commands of every service in a Perdure installation. With --demo it also runs the samples.
package main

import (
	"os"

	"github.com/perdure-dev/perdure/internal/demo"
	"github.com/perdure-dev/perdure/worker"
)

func main() { worker.Main(demo.New(os.Stderr)) }
