package interp

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestMergeKeepsBothChangesOrNamesTheConflict(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ base, mine, current, want string }{
		{`{"a":1,"b":1}`, `{"a":2,"b":1}`, `{"a":1,"b":9007199254740993}`, `{"a":2,"b":9007199254740993}`},
		{`{"m":null}`, `{"m":{"x":1}}`, `{"m":{"y":2}}`, `{"m":{"x":1,"y":2}}`},
		{`{}`, `{"m":[1]}`, `{"m":[1]}`, `{"m":[1,1]}`},
		{`{"a":1,"b":1,"c":1}`, `{"b":1}`, `{"a":1}`, `{}`},
		{`[{"p":0,"q":0}]`, `[{"p":1,"q":0},7]`, `[{"p":0,"q":2},8]`, `[{"p":1,"q":2},8,7]`},
		{`{"ok":false,"s":""}`, `{"ok":true,"s":"x"}`, `{"ok":true,"s":"x"}`, `{"ok":true,"s":"x"}`},
		{`{"n":0}`, `{"n":1}`, `{"n":1}`, "changed .n "},
		{`{"l":[{"s":""}]}`, `{"l":[{"s":"x"}]}`, `{"l":[{"s":"y"}]}`, "changed .l[0].s "},
		{`{"l":[1,2]}`, `{"l":[2]}`, `{"l":[1,2,3]}`, "changed .l "},
		{`{"m":{"x":1}}`, `{}`, `{"m":{"x":2}}`, "changed .m "},
		{`0`, `-1`, `-1`, "changed the state "},
	} {
		got, err := merge(json.RawMessage(c.base), json.RawMessage(c.mine), json.RawMessage(c.current), "")
		if err == nil && string(got) != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s changed to %s and to %s gave %s, %v; want %s", c.base, c.mine, c.current, got, err, c.want)
		}
	}
}
