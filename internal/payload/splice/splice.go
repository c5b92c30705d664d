// Package splice describes one text by how it differs from another, and puts texts together again from such
// scripts. It knows nothing of JSON. A script is right whatever its heuristics find; they decide only its size.
package splice

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"sort"
)

// Text is a text in pieces, none of which ever changes. [Diff] does not read a piece that two texts share.
type Text [][]byte

// Len gives the number of bytes.
func (t Text) Len() (n int) {
	for _, piece := range t {
		n += len(piece)
	}
	return n
}

// Bytes gives the text in one piece, which is not to be changed.
func (t Text) Bytes() []byte { return t.between(0, t.Len()) }

// between copies only if the range spans pieces.
func (t Text) between(from, to int) []byte {
	var parts [][]byte
	for _, piece := range t {
		if start, end := max(from, 0), min(to, len(piece)); start < end {
			parts = append(parts, piece[start:end])
		}
		from, to = from-len(piece), to-len(piece)
	}
	switch len(parts) {
	case 0:
		return nil
	case 1:
		return parts[0]
	}
	return bytes.Join(parts, nil)
}

// A Script makes a new text from an old one.
type Script struct {
	// oldLen is the length of the only text that it may be applied to.
	oldLen int
	runs   []run
}

// A run is a stretch of the new text: literal bytes, or else a copy of the old text from an offset on.
type run struct {
	literal []byte
	from    int
	// end is where the run ends in the new text. It begins where the one before ends.
	end int
}

// Len gives the length of the new text.
func (s *Script) Len() int { return s.start(len(s.runs)) }

func (s *Script) start(i int) int {
	if i == 0 {
		return 0
	}
	return s.runs[i-1].end
}

func (s *Script) insert(literal []byte) {
	if len(literal) > 0 {
		s.runs = append(s.runs, run{literal: literal, end: s.Len() + len(literal)})
	}
}

func (s *Script) copy(from, n int) {
	last := len(s.runs) - 1
	switch {
	case n == 0:
	case last >= 0 && s.runs[last].literal == nil && s.runs[last].from+s.Len()-s.start(last) == from:
		s.runs[last].end += n
	default:
		s.runs = append(s.runs, run{from: from, end: s.Len() + n})
	}
}

// Append appends the stored form of the script: the old length, the number of runs, and for each run
// twice its length followed by its bytes, or that plus one followed by its offset. All numbers are uvarints.
func (s *Script) Append(out []byte) []byte {
	out = binary.AppendUvarint(binary.AppendUvarint(out, uint64(s.oldLen)), uint64(len(s.runs)))
	for i, r := range s.runs {
		n := uint64(r.end - s.start(i))
		if r.literal != nil {
			out = append(binary.AppendUvarint(out, 2*n), r.literal...)
		} else {
			out = binary.AppendUvarint(binary.AppendUvarint(out, 2*n+1), uint64(r.from))
		}
	}
	return out
}

var errMalformed = errors.New("a change is malformed")

// Read reads a script from the start of data, and gives what follows it. Neither of its texts may be longer than limit.
func Read(data []byte, limit int) (s Script, rest []byte, err error) {
	number := func() int {
		n, size := binary.Uvarint(data)
		if size <= 0 || n > uint64(2*limit+1) {
			err = errMalformed
			return 0
		}
		data = data[size:]
		return int(n)
	}
	s.oldLen = number()
	for count := number(); count > 0 && err == nil; count-- {
		header := number()
		n := header / 2
		switch {
		case n == 0 || s.Len()+n > limit:
			err = errMalformed
		case header%2 == 1:
			from := number()
			if from+n > s.oldLen {
				err = errMalformed
			}
			s.copy(from, n)
		case n > len(data):
			err = errMalformed
		default:
			s.insert(data[:n])
			data = data[n:]
		}
	}
	return s, data, err
}

// Apply gives the text that the scripts make, in order, from an empty one. It joins them
// in pairs before it copies any text, so many scripts on a long text cost their sum and not their product.
func Apply(scripts []Script) ([]byte, error) {
	length := 0
	for i := range scripts {
		if scripts[i].oldLen != length {
			return nil, errors.New("a change does not fit the one before it")
		}
		length = scripts[i].Len()
	}
	if length == 0 {
		return nil, nil
	}
	text := make([]byte, 0, length)
	for _, r := range compose(scripts).runs {
		text = append(text, r.literal...) // there is no copy of an empty text
	}
	return text, nil
}

// compose gives the one script that does what all of them do.
func compose(scripts []Script) Script {
	if len(scripts) == 1 {
		return scripts[0]
	}
	first, second := compose(scripts[:len(scripts)/2]), compose(scripts[len(scripts)/2:])
	both := Script{oldLen: first.oldLen, runs: slices.Grow([]run(nil), len(second.runs))}
	for i, r := range second.runs {
		if r.literal != nil {
			both.insert(r.literal)
		} else {
			both.take(&first, r.from, r.from+r.end-second.start(i))
		}
	}
	return both
}

// take appends the runs by which other makes a range of its new text.
func (s *Script) take(other *Script, from, to int) {
	for i := sort.Search(len(other.runs), func(i int) bool { return other.runs[i].end > from }); from < to; i++ {
		r := other.runs[i]
		skip, n := from-other.start(i), min(r.end, to)-from
		if r.literal != nil {
			s.insert(r.literal[skip : skip+n])
		} else {
			s.copy(r.from+skip, n)
		}
		from += n
	}
}

// ApplyTo gives the text that the script makes from old.
func (s *Script) ApplyTo(old []byte) ([]byte, error) {
	var whole Script
	whole.insert(old)
	return Apply([]Script{whole, *s})
}
