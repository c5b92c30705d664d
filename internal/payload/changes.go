package payload

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/splice"
	"github.com/perdure-dev/perdure/store"
)

// InChanges is the encoding in the row of a body that is stored as changes. The row has no state and no position,
// so a release that knows no changes cannot mistake a base for them. It quotes this text to say why it cannot go on.
const InChanges = "changes (needs a later release)"

// A stored change is a byte of these flags, a script for the state and one for the position, and a CRC-32C of all
// that. The state's script is for its bytes in its format, before compression. A base has scripts for empty texts.
const (
	isCBOR       = 1 << iota // the state's format
	isGzip                   // the state's encoding
	isCompressed             // the scripts are in gzip
	knownFlags   = 1<<iota - 1
)

const (
	// rowWeight is what a change costs to keep and to read, beside its bytes.
	rowWeight = 256
	// leastCompressed is the size below which gzip gains nothing.
	leastCompressed = 256
	// maxScripts bounds the two scripts of a change.
	maxScripts = 2*perdure.MaxState + 1<<10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A body is a state in its format, and a position.
type body [2]splice.Text

func (b body) size() int { return b[0].Len() + b[1].Len() }

// scriptsTo gives the stored form of the scripts that make now from b.
func (b body) scriptsTo(now body) []byte {
	state, position := splice.Diff(b[0], now[0]), splice.Diff(b[1], now[1])
	return position.Append(state.Append(nil))
}

func (s Style) flags() (flags byte) {
	if s.Format == store.CBOR {
		flags |= isCBOR
	}
	if s.Encoding == store.Gzip {
		flags |= isGzip
	}
	return flags
}

func styleOfFlags(flags byte) Style {
	s := Style{store.JSON, store.Plain}
	if flags&isCBOR != 0 {
		s.Format = store.CBOR
	}
	if flags&isGzip != 0 {
		s.Encoding = store.Gzip
	}
	return s
}

// change makes a stored change of its scripts.
func (s Style) change(scripts []byte) []byte {
	flags := s.flags()
	if s.Encoding == store.Gzip && len(scripts) >= leastCompressed {
		flags, scripts = flags|isCompressed, compress(scripts)
	}
	data := append(append(make([]byte, 0, 1+len(scripts)+crc32.Size), flags), scripts...)
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

// readChange is the reverse of [Style.change].
func readChange(data []byte) (s Style, scripts []byte, err error) {
	end := len(data) - crc32.Size
	if end < 1 || crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]) {
		return s, nil, errors.New("its checksum is wrong")
	}
	flags, scripts := data[0], data[1:end]
	if flags&^knownFlags != 0 {
		return s, nil, errors.New("a later release wrote it")
	}
	if flags&isCompressed != 0 {
		scripts, err = expand(scripts, maxScripts)
	}
	return styleOfFlags(flags), scripts, err
}

// Placeholder gives what the row holds of a body that is stored as changes. Its binary state is a mark for [ReadMark].
func Placeholder(b store.Body, latest int64, count int) store.Body {
	mark := binary.AppendVarint(binary.AppendVarint(nil, latest), int64(count))
	b.State, b.Progress = store.State{Format: store.JSON, Encoding: InChanges, Binary: mark}, []byte(InChanges)
	return b
}

// ReadMark gives the serial of the latest change and the number of changes, or zeros for no mark.
func ReadMark(mark []byte) (latest int64, count int) {
	latest, size := binary.Varint(mark)
	n, _ := binary.Varint(mark[max(size, 0):])
	return latest, int(n)
}

// Fold gives the body that a whole save would have stored, from the row's placeholder and the changes in their
// order. It also gives their [store.Changes.Weight]. If they are damaged, [Open] refuses the body with this error.
func Fold(row store.Body, changes [][]byte) (whole store.Body, weight int, err error) {
	whole, weight, err = fold(row, changes)
	if err != nil {
		row.State.Binary = []byte(err.Error())
		return row, 0, err
	}
	return whole, weight, nil
}

func fold(b store.Body, changes [][]byte) (_ store.Body, weight int, err error) {
	if _, count := ReadMark(b.State.Binary); count != len(changes) {
		return b, 0, fmt.Errorf("%d of the %d are there", len(changes), count)
	}
	var style Style
	var scripts [len(body{})][]splice.Script
	for n, change := range changes {
		var data []byte
		style, data, err = readChange(change)
		weight += rowWeight + len(data)
		for part := 0; part < len(scripts) && err == nil; part++ {
			var script splice.Script
			script, data, err = splice.Read(data, perdure.MaxState)
			scripts[part] = append(scripts[part], script)
		}
		if err != nil {
			return b, 0, fmt.Errorf("change %d of %d: %w", n+1, len(changes), err)
		}
	}
	state, stateErr := splice.Apply(scripts[0])
	b.Progress, err = splice.Apply(scripts[1])
	b.State = style.encode(state)
	return b, weight, cmp.Or(stateErr, err)
}
