package statemerge

import (
	"bytes"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
)

type tally struct {
	Seen, Copy []int
	Recent     []int       `json:",omitempty"`
	Counts     map[int]int `json:",omitempty"`
	Nils       int
}

func TestSeriesGivesWhatASaveAfterEachPartWould(t *testing.T) {
	t.Parallel()
	defaults := []int{1, 2}
	apply := func(s *tally, _, part int) {
		switch part {
		case 0:
			s.Copy = s.Seen // and then they are changed apart
		case 1:
			s.Recent = s.Recent[:0]
			clear(s.Counts)
		case 2:
			s.Recent = defaults
		case 3:
			s.Counts = map[int]int{0: 1}
		}
		if s.Recent == nil || s.Counts == nil {
			s.Nils++
		}
		if part > 3 && len(s.Recent) > 0 {
			s.Recent[0]++
		}
		s.Seen[part]++
	}
	seed := rand.Uint64()
	dice := rand.New(rand.NewPCG(seed, 0))
	state, _ := opened(t, tally{Seen: make([]int, 1100)}).Save()
	want, series := bytes.Clone(state), 0
	var parts []perdure.JSON
	for range 200 {
		part := dice.IntN(30)
		parts = append(parts, []byte(strconv.Itoa(part)))
		s := decodeAs[tally](t, want)
		apply(s, 0, part)
		want, _ = Loaded{}.Save("state", s)
	}
	for ; len(parts) > 0; series++ {
		after, n, err := Series(state, parts, apply)
		if err != nil || n == 0 {
			t.Fatalf("seed %d: it took %d parts: %v", seed, n, err)
		}
		state, parts = after, parts[n:]
	}
	if !bytes.Equal(state, want) || defaults[0] != 1 || series > 100 {
		t.Errorf("seed %d: %d series left the defaults as %v, and\n got %s\nwant %s", seed, series, defaults, state, want)
	}
}

// sharesADraft reports whether a second part follows one that has called change on a field that was decoded from text.
func sharesADraft[F any](t *testing.T, text string, change func(*F)) bool {
	type state struct {
		Pad   string
		Field F
	}
	data := []byte(`{"Pad":"` + string(bytes.Repeat([]byte("x"), leastKept)) + `","Field":` + text + `}`)
	_, n, err := Series(data, []perdure.JSON{[]byte("1"), []byte("2")}, func(s *state, _, _ int) { change(&s.Field) })
	if err != nil {
		t.Error(err)
	}
	return n == 2
}

func TestSeriesGoesOnOnlyAfterChangesThatJSONKeepsAsTheyAre(t *testing.T) {
	t.Parallel()
	for i, shares := range []bool{
		sharesADraft(t, `[{}]`, func(f *[]struct{ A [2]string }) { (*f)[0].A[1] = "a" }),
		sharesADraft(t, `{"a":1}`, func(f *map[string]float64) { (*f)["b"]++ }),
		sharesADraft(t, `"2020-01-01T00:00:00Z"`, func(*time.Time) {}),
		sharesADraft(t, `null`, func(f *[]int) { *f = append(*f, 1) }),
		sharesADraft(t, `[[1]]`, func(*[][]int) {}),
	} {
		if !shares {
			t.Errorf("change number %d ended the series", i)
		}
	}
	for i, shares := range []bool{
		sharesADraft(t, `null`, func(f *time.Time) { *f = time.Now() }),
		sharesADraft(t, `null`, func(f **int) { *f = new(1) }),
		sharesADraft(t, `[1]`, func(f *[]*int) { *(*f)[0]++ }),
		sharesADraft(t, `[[1],[2]]`, func(f *[][]int) { (*f)[0] = (*f)[1] }),
		sharesADraft(t, `{}`, func(f *struct{ List []int }) { f.List = []int{1} }),
		sharesADraft(t, `["ab"]`, func(f *[]masked) { (*f)[0] = "abc" }),
		sharesADraft(t, `{}`, func(f *stamp) { f.Scratch = new(1) }),
		sharesADraft(t, `null`, func(*map[masked]int) {}),
	} {
		if shares {
			t.Errorf("the series went on after change number %d", i)
		}
	}
}
