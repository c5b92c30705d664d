package release_test

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const (
	module   = "github.com/perdure-dev/perdure"
	snapshot = "testdata/api.txt"
	// handlePackage declares host.Host, which is an alias so that a client need not link a host. It is described under that name.
	handlePackage = module + "/internal/handle"
)

var record = flag.Bool("record", false, "add what is newly exported to "+snapshot)

// A line that is missing would break someone's program. Recording never removes one.
func TestExportedAPIKeepsAllThatItPromised(t *testing.T) {
	text, err := os.ReadFile(snapshot)
	if err != nil {
		t.Fatal(err)
	}
	promised, present := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' }), exported(t)
	for _, line := range promised {
		if _, found := slices.BinarySearch(present, line); !found {
			t.Errorf("removed or changed: %s", line)
		}
	}
	if *record {
		all := slices.Compact(slices.Sorted(slices.Values(append(promised, present...))))
		if err := os.WriteFile(snapshot, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range present {
		if _, found := slices.BinarySearch(promised, line); !found {
			t.Errorf("newly exported; if it is meant for good, run this test with -record: %s", line)
		}
	}
}

// exported describes the public packages, one sorted line for each thing that a program can depend on.
func exported(t *testing.T) (lines []string) {
	for _, object := range publicObjects(t) {
		for _, line := range describe(object) {
			lines = append(lines, strings.TrimPrefix(object.Pkg().Path(), "github.com/perdure-dev/")+": "+line)
		}
	}
	slices.Sort(lines)
	return lines
}

func internal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// publicObjects gives what the public packages export.
func publicObjects(t *testing.T) (objects []types.Object) {
	list := func(args ...string) []string {
		command := exec.Command("go", append([]string{"list"}, args...)...)
		command.Dir, command.Stderr = "../..", os.Stderr
		out, err := command.Output()
		if err != nil {
			t.Fatal(err)
		}
		return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
	}
	public := slices.DeleteFunc(list("-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./..."), func(path string) bool {
		return internal(path) || strings.HasPrefix(path, module+"/tests")
	})
	files := map[string]string{}
	for _, line := range list(append([]string{"-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...) {
		path, file, _ := strings.Cut(line, " ")
		files[path] = file
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for _, path := range public {
		pkg, err := imports.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				objects = append(objects, pkg.Scope().Lookup(name))
			}
		}
	}
	return objects
}

// spell leaves out the names of parameters, which no caller depends on.
func spell(t types.Type) string {
	s, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, packageName)
	}
	tuple := func(vars *types.Tuple) string {
		var parts []string
		for v := range vars.Variables() {
			parts = append(parts, spell(v.Type()))
		}
		return strings.Join(parts, ", ")
	}
	var generic string
	for p := range s.TypeParams().TypeParams() {
		generic += fmt.Sprintf("[%s %s]", p, spell(p.Constraint()))
	}
	variadic := map[bool]string{true: "..."}[s.Variadic()]
	return fmt.Sprintf("func%s(%s%s) (%s)", generic, tuple(s.Params()), variadic, tuple(s.Results()))
}

func describe(object types.Object) []string {
	name := object.Name()
	switch object := object.(type) {
	case *types.Const:
		if spell(object.Type()) == "untyped int" { // a limit may grow, and schema.Latest will
			return []string{"const " + name + " untyped int"}
		}
		return []string{fmt.Sprintf("const %s %s = %s", name, spell(object.Type()), object.Val().ExactString())}
	case *types.TypeName:
		return describeType(object)
	}
	return []string{name + " " + spell(object.Type())}
}

func describeType(object *types.TypeName) []string {
	name := object.Name()
	if target, ok := types.Unalias(object.Type()).(*types.Named); ok && target.Obj().Pkg().Path() == handlePackage {
		object = target.Obj()
	}
	if object.IsAlias() {
		return []string{"type " + name + " = " + spell(types.Unalias(object.Type()))}
	}
	head, lines := "type "+spell(object.Type()), []string(nil)
	methods := types.NewMethodSet(types.NewPointer(object.Type()))
	switch under := object.Type().Underlying().(type) {
	case *types.Struct:
		head += " struct"
		if types.Comparable(under) { // a new slice, map or function in it would break a program's ==
			lines = append(lines, name+" is comparable")
		}
		for i := range under.NumFields() {
			if field := under.Field(i); field.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s.%s %s %s", name, field.Name(), spell(field.Type()), under.Tag(i))))
			}
		}
	case *types.Interface:
		// One more method would break those who implement it, so they are counted.
		head, methods = fmt.Sprintf("%s interface of %d", head, under.NumMethods()), types.NewMethodSet(object.Type())
	default:
		head += " " + spell(under)
	}
	for method := range methods.Methods() {
		if method.Obj().Exported() {
			lines = append(lines, fmt.Sprintf("%s.%s %s", name, method.Obj().Name(), spell(method.Type())))
		}
	}
	return append(lines, head)
}

// packageName spells internal/model as the snapshot does. Programs reach it only through aliases, and never see its name.
func packageName(p *types.Package) string {
	if p.Path() == module+"/internal/model" {
		return "hosting"
	}
	if p.Path() == handlePackage {
		return "host"
	}
	return p.Name()
}
