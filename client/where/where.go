// Package where lets a program's clients take filters that have a [perdure.Filter.Where]. Import it for that effect alone:
//
//	import _ "github.com/perdure-dev/perdure/client/where"
//
// It is apart from package client because it links CEL. A worker, the console and ctl have it already.
package where

import (
	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/expr"
	"github.com/perdure-dev/perdure/internal/ops"
)

func init() { ops.CompileWhere = compile }

func compile(source string) (func(perdure.JSON) (bool, error), error) {
	condition, err := expr.Condition(source, "state")
	if err != nil {
		return nil, err
	}
	return func(state perdure.JSON) (bool, error) { return condition.Holds(state) }, nil
}
