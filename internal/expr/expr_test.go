package expr

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

const state = `{"id":9007199254740993, "top":18446744073709551615,"huge":123456789012345678901234567890,"price":2.5,"none":null,
	"customer":{"z":1.10,"name":"Å \"b\"","tags":["a","b"]},"lines":[{"n":1},{"n":2}],"at":"2026-01-02T03:04:05Z","a\u0062":true}`

func evaluate(source, text string) (string, error) {
	e, err := Compile(source, "state")
	if err != nil {
		return "", err
	}
	value, err := e.JSON([]byte(text))
	return string(value), err
}

func TestValuesStayExact(t *testing.T) {
	for source, want := range map[string]string{
		`state.id`:                             `9007199254740993`,
		`state.id + 2`:                         `9007199254740995`,
		`state.id == 9007199254740992`:         `false`,
		`state.top`:                            `18446744073709551615`,
		`state.price * 2.0`:                    `5.0`,
		`state.price > 2`:                      `true`,
		`state.customer`:                       `{"z":1.10,"name":"Å \"b\"","tags":["a","b"]}`,
		`state.customer.map(k, k)`:             `["z","name","tags"]`,
		`{"b": state.customer.name, "a": [1]}`: `{"a":[1],"b":"Å \"b\""}`,
		`state.lines + [{"n": 3}]`:             `[{"n":1},{"n":2},{"n":3}]`,
		`state.lines[0] == {"n": 1}`:           `true`,
		`{"n": 2} in state.lines`:              `true`,
		`state.lines.map(l, l.n * 2)`:          `[2,4]`,
		`state.customer.tags.join("-")`:        `"a-b"`,
		`[has(state.x), state.none, state.ab]`: `[false,null,true]`,
		`[1].map(x, [[[[[[[x]]]]]]])`:          `[[[[[[[[1]]]]]]]]`,
		`lists.range(12000).map(i, i).size()`:  `12000`,
		`state.?x.orValue(7)`:                  `7`,
		`timestamp(state.at) + duration("1h")`: `"2026-01-02T04:04:05Z"`,
		`"%s/%d".format([state.at, state.id])`: `"2026-01-02T03:04:05Z/9007199254740993"`,
	} {
		if got, err := evaluate(source, state); err != nil || got != want {
			t.Errorf("%s gave %s, %v; want %s", source, got, err, want)
		}
	}
}

func TestErrorsNameTheirCause(t *testing.T) {
	doubled := "[1]" + strings.Repeat(".map(x, [x, x])", 40)
	for _, c := range []struct {
		source string
		kind   error
		want   string
	}{
		{`state.customer.email == "x"`, ErrMissing, "state.customer.email"},
		{`state.buyer.name`, ErrMissing, "the field state.buyer,"},
		{`state["a b"]`, ErrMissing, `"a b"`},
		{`state.huge`, ErrFailed, "64 bits"},
		{`state.id * state.id`, ErrFailed, "overflow"},
		{`state.id * 1.5`, ErrFailed, "double()"},
		{`{1: 2}`, ErrFailed, "string()"},
		{`lists.range(900).map(a, lists.range(900).map(b, lists.range(900).size()))`, ErrFailed, "limit on cost"},
		{doubled + " == " + doubled, ErrFailed, "limit on cost"},
		{`stat.id`, perdure.ErrInvalid, "did you mean state?"},
		{`seats > 1`, perdure.ErrInvalid, "state.seats"},
		{`state.id = 1`, perdure.ErrInvalid, "write =="},
		{`state.at.startswith("2")`, perdure.ErrInvalid, "did you mean startsWith?"},
		{strings.Repeat("1+", MaxLength), perdure.ErrInvalid, "the limit is"},
	} {
		if _, err := evaluate(c.source, state); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.80s gave %v; want %v with %q", c.source, err, c.kind, c.want)
		}
	}
	if _, err := Condition(`size(state.lines)`, "state"); !errors.Is(err, perdure.ErrInvalid) {
		t.Errorf("a number passed as a condition: %v", err)
	}
}

// An object that is taken apart and put together again is what encoding/json reads.
func FuzzObjectsAreReadAsTheLibraryReadsThem(f *testing.F) {
	f.Add([]byte(state), "id")
	f.Add([]byte(` { "a" : [ "]\\" , {} ] , "a" : 2 } `), "a\n")
	f.Add([]byte(`{}`), "")
	decode := func(data []byte) (all map[string]any, err error) {
		d := json.NewDecoder(bytes.NewReader(data))
		d.UseNumber()
		err = d.Decode(&all)
		return all, err
	}
	f.Fuzz(func(t *testing.T, data []byte, name string) {
		changed := rawjson.With(data, name, []byte("true"))
		fromJSON(data)
		want, err := decode(data)
		if err != nil || want == nil || !json.Valid(data) || strings.ToValidUTF8(name+" "+string(data), "") != name+" "+string(data) {
			return
		}
		want[name] = true
		if got, err := decode(changed); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s with %q is %s", data, name, changed)
		}
	})
}

func BenchmarkEvaluation(b *testing.B) {
	text := []byte(state)
	long := []byte(`{"lines":[` + strings.Repeat(`{"n":1},`, 9999) + `{"n":1}]}`)
	for _, c := range []struct {
		name, source string
		state        []byte
	}{
		{"field", `state.id`, text}, {"object", `{"id": state.id}`, text}, {"sum", `state.id + 1`, text},
		{"10000 items", `state.lines.map(l, {"n": l.n + 1})`, long},
	} {
		e, err := Compile(c.source, "state")
		if err != nil {
			b.Fatal(err)
		}
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := e.JSON(c.state); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
