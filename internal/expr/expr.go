// Package expr evaluates CEL expressions on JSON, for flow documents and filters.
//
// A whole number is an exact integer of 64 bits, and any other number a double. An object or a list is
// decoded only as far as the expression looks into it, and is passed on as the text that it came as.
package expr

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/ext"
	"cel.dev/cel-go/interpreter"

	"github.com/perdure-dev/perdure"
)

const (
	// MaxLength is the most bytes that an expression can have.
	MaxLength = 8 << 10
	// MaxCost bounds one evaluation. A look-up, an operator, or ten bytes of text count about 1.
	MaxCost = 1_000_000
	// maxElements bounds a value that an expression builds, which can hold another many times over at no cost.
	maxElements = 8 << 20
	// maxResult bounds the JSON of a value.
	maxResult = 64 << 20
)

// The kinds of error of an evaluation. One of a compilation is [perdure.ErrInvalid].
var (
	ErrMissing = &perdure.Error{Code: "missing_field", Message: "an expression needs a field that is not there"}
	ErrFailed  = &perdure.Error{Code: "bad_expression", Message: "an expression cannot be evaluated"}
)

// An Expr is a compiled expression. It is safe for concurrent use.
type Expr struct {
	source  string
	names   []string
	tree    *cel.Ast
	program cel.Program
}

var library = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(cel.OptionalTypes(), cel.CrossTypeNumericComparisons(true), cel.DefaultUTCTimeZone(true),
		ext.Strings(), ext.Lists(), ext.Math(), ext.Bindings(), ext.TwoVarComprehensions())
})

// environments has one for each list of variables. Those are named in our code, so there are few.
var environments sync.Map

func environment(names []string) (*cel.Env, error) {
	key := strings.Join(names, ",")
	if env, known := environments.Load(key); known {
		return env.(*cel.Env), nil
	}
	env, err := library()
	if err != nil {
		return nil, err
	}
	var variables []cel.EnvOption
	for _, name := range names {
		variables = append(variables, cel.Variable(name, cel.DynType))
	}
	env, err = env.Extend(variables...)
	if err == nil {
		environments.Store(key, env)
	}
	return env, err
}

// Compile checks an expression that can use the variables of these names. An evaluation takes their values in the same order.
func Compile(source string, names ...string) (*Expr, error) {
	switch {
	case len(source) > MaxLength:
		return nil, perdure.Errorf(perdure.ErrInvalid, "the expression is %d bytes; the limit is %d", len(source), MaxLength)
	case strings.TrimSpace(source) == "":
		return nil, perdure.Errorf(perdure.ErrInvalid, "the expression is empty; write one, such as state.total")
	}
	env, err := environment(names)
	if err != nil {
		return nil, err
	}
	e := &Expr{source: source, names: names}
	tree, issues := env.Compile(source)
	if issues.Err() != nil {
		return nil, e.misspelt(env, issues.Errors()[0])
	}
	options := []cel.ProgramOption{cel.EvalOptions(cel.OptOptimize)}
	if !cheap(env, tree) {
		options = append(options, cel.CostLimit(MaxCost), cel.MemoryLimit(maxElements), sizing)
	}
	e.tree = tree
	e.program, err = env.Program(tree, options...)
	if err != nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "in %s: %v", e, err)
	}
	return e, nil
}

// sizing measures values of any depth and length, where the library would give up and call them too large.
// It measures a list that a loop is building only now and then, since each time walks the whole of it.
var sizing = cel.MemoryTracking(types.MemoryTrackerSampleInterval(4096), types.MemoryTrackerSizeCalculator(
	types.NewSizeCalculator(types.SizeCalculatorMaxDepth(perdure.MaxDepth), types.SizeCalculatorMaxTraversal(maxElements))))

// cheap reports whether no value can bring the expression to the limits. Counting costs more than most evaluations do.
func cheap(env *cel.Env, tree *cel.Ast) bool {
	root := ast.NavigateAST(tree.NativeRep())
	if len(ast.MatchDescendants(root, ast.KindMatcher(ast.ComprehensionKind))) > 0 {
		return false
	}
	estimate, err := env.EstimateCost(tree, noEstimates{})
	return err == nil && estimate.Max <= MaxCost
}

// Condition is [Compile] for an expression that must give true or false.
func Condition(source string, names ...string) (*Expr, error) {
	e, err := Compile(source, names...)
	if err == nil && !e.MayGive("bool") {
		return nil, perdure.Errorf(perdure.ErrInvalid, "%s is never true or false; compare it with something, by == or >", e)
	}
	return e, err
}

// MayGive reports whether the value can be of one of these types, which go by their names in CEL.
func (e *Expr) MayGive(typeNames ...string) bool {
	t := e.tree.OutputType()
	for _, name := range typeNames {
		if strings.EqualFold(strings.TrimPrefix(t.TypeName(), "google.protobuf."), name) {
			return true
		}
	}
	return t.Kind() == types.DynKind
}

// String gives the expression for a message: quoted, on one line, and cut short if it is long.
func (e *Expr) String() string {
	const most = 80
	text := []rune(strings.Join(strings.Fields(e.source), " "))
	if len(text) > most {
		text = append(text[:most], '…')
	}
	return "`" + string(text) + "`"
}

// JSON gives the value. A time becomes text in RFC 3339, a duration text such as "1h30m0s", and bytes base64.
func (e *Expr) JSON(values ...[]byte) ([]byte, error) {
	value, err := e.evaluate(values)
	if err != nil {
		return nil, err
	}
	if o, whole := value.(*object); whole {
		return o.text, nil
	}
	data, err := appendJSON(make([]byte, 0, 64), value)
	if err != nil {
		return nil, e.failed(err)
	}
	return data, nil
}

// Holds gives the value of a condition.
func (e *Expr) Holds(values ...[]byte) (bool, error) {
	value, err := e.evaluate(values)
	if err != nil {
		return false, err
	}
	holds, isBool := value.(types.Bool)
	if !isBool {
		return false, e.failed(fmt.Errorf("it gives a value of the type %s, and not true or false", value.Type().TypeName()))
	}
	return bool(holds), nil
}

func (e *Expr) evaluate(values [][]byte) (ref.Val, error) {
	a := &activation{names: e.names}
	a.values = a.room[:0]
	for _, text := range values {
		a.values = append(a.values, variable{text: text})
	}
	value, _, err := e.program.Eval(a)
	if err == nil {
		return value, nil
	}
	if _, stopped := errors.AsType[interpreter.EvalCancelledError](err); stopped {
		return nil, e.failed(fmt.Errorf("it is past the limit on cost, which is about %d operations; let a service do this work", MaxCost))
	}
	return nil, e.explain(err)
}

// An activation gives an evaluation its variables, and decodes each when it is first used.
type activation struct {
	names  []string
	values []variable
	room   [2]variable
}

type variable struct {
	text  []byte
	value ref.Val
}

func (a *activation) Parent() interpreter.Activation { return nil }

func (a *activation) ResolveName(name string) (any, bool) {
	for i := range min(len(a.names), len(a.values)) {
		if v := &a.values[i]; a.names[i] == name {
			if v.value == nil {
				v.value = fromJSON(v.text)
			}
			return v.value, true
		}
	}
	return nil, false
}
