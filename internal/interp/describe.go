package interp

import "maps"

// Mark says how a node stands in one instance.
type Mark string

// The marks of a node. One that was never reached has none.
const (
	MarkFinished    Mark = "finished"
	MarkCurrent     Mark = "current"
	MarkFailed      Mark = "failed"
	MarkCompensated Mark = "compensated"
)

// Current returns the innermost open frames, one for each branch. It needs no definition.
func (p *Position) Current() []*Frame {
	var leaves []*Frame
	p.EachFrame(func(f *Frame) {
		if f.In == nil && len(f.Branches) == 0 && f.Undoing == nil {
			leaves = append(leaves, f)
		}
	})
	return leaves
}

// Diagram returns the mark of each node that has one. It needs no definition.
func (p *Position) Diagram() map[string]Mark {
	marks := map[string]Mark{}
	maps.Copy(marks, p.Marks)
	p.EachFrame(func(f *Frame) {
		switch f.Phase {
		case Finished:
			marks[f.Step] = finishedMark(f)
		case Failed:
			marks[f.Step] = MarkFailed
		default:
			marks[f.Step] = MarkCurrent
		}
	})
	if p.Halt != nil && p.Halt.Cause == ByError && p.Halt.Step != "" {
		marks[p.Halt.Step] = MarkFailed
	}
	return marks
}

func finishedMark(f *Frame) Mark {
	if f.Undo {
		return MarkCompensated
	}
	return MarkFinished
}

// EachFrame visits every open frame, outer before inner.
func (p *Position) EachFrame(visit func(*Frame)) {
	p.At.each(visit)
	p.Undoing.each(visit)
}

func (f *Frame) each(visit func(*Frame)) {
	if f == nil {
		return
	}
	visit(f)
	f.In.each(visit)
	for _, b := range f.Branches {
		b.each(visit)
	}
	f.Undoing.each(visit)
}

func (b *Branch) each(visit func(*Frame)) {
	if b != nil {
		b.At.each(visit)
	}
}
