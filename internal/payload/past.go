package payload

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/payload/splice"
	"github.com/perdure-dev/perdure/store"
)

// A past state is stored as the way back to it from the body that replaced it. So it costs what that save changed,
// needs no base, and the oldest can be dropped without touching the rest. One that is whole has scripts for empty texts.
//
// It has the frame of a change. Inside are a byte that is 1 if it is whole, a CRC-32C of the body that replaced it, the
// two scripts, and the instance's properties as JSON if it is whole or the save changed them. The scripts are for the
// JSON that [Open] gives. The checksum finds out a save that kept nothing, past which no way back is followed.
const pastHeader = 1 + crc32.Size

// pastPage is how many past states are read at once.
const pastPage = 32

// ErrNoPast refuses what needs past states on a provider that keeps none.
var ErrNoPast = perdure.Errorf(perdure.ErrUnsupported, "the store provider keeps no past states; it must implement store.PastKeeper, and not be wrapped")

// PastKeeper gives the provider as one that keeps past states, or nil.
func PastKeeper(provider store.Provider) store.PastKeeper {
	if keeper, ok := provider.(store.PastKeeper); ok && keeper.KeepsPast(provider) {
		return keeper
	}
	return nil
}

// Saved is a body, and the style that it was saved in. One that was loaded has the zero Style.
type Saved struct {
	Snapshot
	Style Style
}

// loaded gives the body as a load would. CBOR does not give back every byte of the JSON that it was made from.
func (s Saved) loaded() (body, error) {
	state, err := s.Style.format(s.State)
	if err == nil && s.Style.Format == store.CBOR {
		state, err = fromCBOR(state)
	}
	return body{{state}, s.Position()}, err
}

func (b body) checksum() (sum uint32) {
	for _, text := range b {
		for _, piece := range text {
			sum = crc32.Update(sum, castagnoli, piece)
		}
	}
	return sum
}

// PackPast gives the [store.Past.Data] that keeps old when next replaces it, or nil if that is not to be whole and they
// are the same. properties are those from before the save. They may be nil if it leaves them alone and is not to be whole.
func PackPast(old, next Saved, properties map[string]string, whole bool) ([]byte, error) {
	was, err := old.loaded()
	if err != nil {
		return nil, err
	}
	from, err := next.loaded()
	if err != nil || !whole && properties == nil && splice.Equal(was[0], from[0]) && splice.Equal(was[1], from[1]) {
		return nil, err
	}
	data := binary.BigEndian.AppendUint32([]byte{0}, from.checksum())
	if whole {
		data[0], from = 1, body{}
	}
	data = append(data, from.scriptsTo(was)...)
	if properties != nil {
		text, _ := json.Marshal(properties) // a map of strings always can be
		data = append(data, text...)
	}
	return next.Style.change(data), nil
}

// Past is a state that an instance has had, or has now.
type Past struct {
	// PastState has no Changes.
	perdure.PastState
	Progress   []byte
	Properties map[string]string
	// Until is when it was replaced, and Followed says that it was by the state that [Pasts] gave before it.
	Until    time.Time
	Followed bool
}

// Pasts gives the state of a record that has its body, and then the past ones that can still be read, the latest first.
func Pasts(ctx context.Context, from store.Provider, r store.Record) iter.Seq2[Past, error] {
	return func(yield func(Past, error) bool) {
		snapshot, err := Open(r)
		if err != nil {
			yield(Past{}, err)
			return
		}
		later := Past{
			PastState: perdure.PastState{Number: 1, At: r.UpdatedAt, Step: r.Step, Version: r.Version, Current: true, State: snapshot.State},
			Progress:  snapshot.Progress, Properties: r.Properties,
		}
		for kept, err := range keptStates(ctx, from, r) {
			var earlier *Past
			if err == nil {
				if later.Current {
					later.Number = max(later.Number, kept.Number+1)
				}
				earlier, err = later.back(kept)
			}
			switch {
			case err != nil:
				yield(Past{}, err)
				return
			case earlier == nil:
				continue
			case earlier.Followed:
				later.At, later.MadeBy = kept.Until, kept.By
			}
			if !yield(later, nil) {
				return
			}
			later = *earlier
		}
		yield(later, nil)
	}
}

// keptStates gives those that are older than the record's body, the latest first.
func keptStates(ctx context.Context, from store.Provider, r store.Record) iter.Seq2[store.PastState, error] {
	return func(yield func(store.PastState, error) bool) {
		keeper := PastKeeper(from)
		if keeper == nil {
			yield(store.PastState{}, ErrNoPast)
			return
		}
		for q := (store.PastQuery{ID: r.ID, CreatedAt: r.CreatedAt, Limit: pastPage}); ; {
			page, err := keeper.Past(ctx, q)
			if err != nil {
				yield(store.PastState{}, err)
				return
			}
			for _, kept := range page {
				q.Before = kept.Number
				if kept.Revision <= r.Revision && !yield(kept, nil) {
					return
				}
			}
			if len(page) < q.Limit {
				return
			}
		}
	}
}

// back gives the state that kept describes, or nil if that is the way back from another body than p's.
func (p *Past) back(kept store.PastState) (*Past, error) {
	earlier, err := p.apply(kept)
	if err != nil {
		return nil, perdure.Errorf(codec.ErrUnreadable, "the past state %d cannot be read: %w", kept.Number, err)
	}
	return earlier, nil
}

func (p *Past) apply(kept store.PastState) (*Past, error) {
	_, data, err := readChange(kept.Data)
	if err != nil {
		return nil, err
	}
	if len(data) < pastHeader {
		return nil, errors.New("it is cut short")
	}
	earlier := &Past{
		PastState: perdure.PastState{Number: kept.Number, At: kept.Since, Step: kept.Step, Version: kept.Version},
		Until:     kept.Until, Properties: p.Properties,
		Followed: kept.Number+1 == p.Number && binary.BigEndian.Uint32(data[1:]) == body{{p.State}, {p.Progress}}.checksum(),
	}
	texts := [...][]byte{p.State, p.Progress}
	switch {
	case data[0] == 1:
		texts, earlier.Properties = [...][]byte{nil, nil}, nil
	case !earlier.Followed:
		return nil, nil
	}
	data = data[pastHeader:]
	for i := range texts {
		var script splice.Script
		script, data, err = splice.Read(data, perdure.MaxState)
		if err == nil {
			texts[i], err = script.ApplyTo(texts[i])
		}
		if err != nil {
			return nil, err
		}
	}
	earlier.State, earlier.Progress = texts[0], texts[1]
	if len(data) > 0 {
		earlier.Properties = nil
		err = json.Unmarshal(data, &earlier.Properties)
	}
	return earlier, err
}
