// Package release tells which version of Perdure is linked into this binary.
package release

import "runtime/debug"

const module = "github.com/perdure-dev/perdure"

// Version returns the module's version, whether it is the main module or a dependency, or "devel" if it has none.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
