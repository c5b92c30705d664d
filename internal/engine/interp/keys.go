package interp

import (
	"cmp"
	"maps"
	"strconv"
	"strings"
)

// keyName returns the name that the idempotency keys of a step derive from. It is the
// step's own until a rename or a move back.
func (p *Position) keyName(step string) string { return cmp.Or(p.Keys[step], step) }

// runKeyName is keyName for one run, which a rewind may have let keep an earlier name.
func (p *Position) runKeyName(step, path string) string {
	if path == "" || len(p.Keys) == 0 {
		return p.keyName(step)
	}
	return cmp.Or(p.Keys[step+path], p.keyName(step))
}

// keyed returns id as its idempotency key sees it.
func (m *Machine) keyed(id TaskID, t thread) TaskID {
	switch epoch := strings.IndexAny(t.ranAs, "@"+forkedFrom); {
	case t.ranAs == "":
		id.Step = m.pos.runKeyName(id.Step, id.Path)
	case id.Undo:
		id.Step = t.ranAs
	case epoch >= 0: // the steps of a scope's undo go by the run of the scope, which a fork shares with its source
		id.Step += t.ranAs[epoch:]
	}
	return id
}

// rekey gives the steps keys that nothing has had. Their runs that can still be
// compensated keep those that they had.
func (p *Position) rekey(steps []string) {
	if len(steps) == 0 {
		return
	}
	if p.Keys == nil {
		p.Keys = map[string]string{}
	}
	p.Epoch++
	for _, step := range steps {
		for i, c := range p.Undo {
			if c.Step == step && c.RanAs == "" {
				p.Undo[i].RanAs = p.runKeyName(step, c.Path)
			}
		}
		maps.DeleteFunc(p.Keys, func(run, _ string) bool { return strings.HasPrefix(run, step+"/") })
		p.Keys[step] = step + "@" + strconv.Itoa(p.Epoch) // no name has an @
	}
}
