package expr

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/cost"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/parser"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/suggest"
)

var (
	undeclared = regexp.MustCompile(`^undeclared reference to '([^']*)'`)
	loneEquals = regexp.MustCompile(`[^=!<>]=[^=]`)
	wordForOp  = regexp.MustCompile(`\b(and|or|not)\b`)
)

// misspelt words the first fault of a compilation. The later ones mostly follow from it.
func (e *Expr) misspelt(env *cel.Env, fault *cel.Error) error {
	match := undeclared.FindStringSubmatch(fault.Message)
	if match == nil {
		problem, _, _ := strings.Cut(fault.Message, " expecting {")
		syntax := strings.HasPrefix(problem, "Syntax error")
		advice := "; check the types, and convert with int(), double() or string()"
		switch {
		case syntax && (strings.Contains(e.source, "${") || strings.Contains(e.source, "{{")):
			advice = `; it is CEL and no template, so write a field bare and join text with +, as in '"order " + state.id'`
		case syntax && loneEquals.MatchString(e.source):
			advice = "; to compare, write =="
		case syntax && wordForOp.MatchString(e.source):
			advice = "; CEL writes and, or and not as &&, || and !"
		case syntax:
			advice = `; it is CEL, in which text needs quotes of its own, as in '"text"'`
		}
		return perdure.Errorf(perdure.ErrInvalid, "in %s, at character %d: %s%s", e, fault.Location.Column()+1, problem, advice)
	}
	name := match[1]
	if strings.Contains(e.source, name+"(") {
		advice := "see the functions of CEL"
		if near := suggest.Nearest(name, slices.Sorted(maps.Keys(env.Functions()))); near != "" {
			advice = "did you mean " + near + "?"
		}
		return perdure.Errorf(perdure.ErrInvalid, "in %s, there is no function %s; %s", e, name, advice)
	}
	advice := fmt.Sprintf(`for text, write '"%s"'`, name)
	if near := suggest.Nearest(name, e.names); near != "" {
		advice = "did you mean " + near + "?"
	} else if len(e.names) > 0 {
		advice = fmt.Sprintf(`the variables here are: %s. For a field write %s.%s, and %s`, strings.Join(e.names, ", "), e.names[0], name, advice)
	}
	return perdure.Errorf(perdure.ErrInvalid, "in %s, %s is not known; %s", e, name, advice)
}

func (e *Expr) failed(cause error) error {
	return perdure.Errorf(ErrFailed, "%s failed: %v", e, cause)
}

// explain words the error of an evaluation.
func (e *Expr) explain(err error) error {
	if field, missing := strings.CutPrefix(err.Error(), "no such key: "); missing {
		path := e.pathOf(field, err)
		if path == "" {
			return perdure.Errorf(ErrMissing, "%s needs the field %q, which is missing", e, field)
		}
		return perdure.Errorf(ErrMissing, "%s needs the field %s, which is missing; if it may be, test has(%s) first", e, path, path)
	}
	if strings.HasPrefix(err.Error(), "no such overload") {
		err = errors.New("an operator or a function does not take values of these types; convert one with int(), double() or string()")
	}
	return e.failed(err)
}

// pathOf gives the text by which the failed part of the expression reaches a field, or "".
func (e *Expr) pathOf(field string, err error) string {
	tree := e.tree.NativeRep()
	part := ast.NavigateAST(tree)
	if failure, ok := errors.AsType[*types.Err](err); ok {
		for _, node := range ast.MatchDescendants(part, func(n ast.NavigableExpr) bool { return n.ID() == failure.NodeID() }) {
			part = node
		}
	}
	for _, node := range ast.MatchDescendants(part, ast.KindMatcher(ast.SelectKind)) {
		if s := node.AsSelect(); s.FieldName() == field && !s.IsTestOnly() {
			path, _ := parser.Unparse(node, tree.SourceInfo()) // what cannot be written has no path
			return path
		}
	}
	return ""
}

// noEstimates knows nothing of the sizes of values.
type noEstimates struct{}

func (noEstimates) EstimateSize(cost.AstNode) *cost.SizeEstimate { return nil }

func (noEstimates) EstimateCallCost(string, string, *cost.AstNode, []cost.AstNode) *cost.CallEstimate {
	return nil
}
