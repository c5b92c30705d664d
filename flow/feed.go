package flow

import (
	"context"
	"encoding/json"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/engine/flowrun"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// Feed is the progress that an instance reports, as items of the type T. Each instance has one feed. It is
// no part of the state, keeps the latest [perdure.MaxFeedItems], and is deleted with the instance.
type Feed[T any] struct{}

// NewFeed gives the items of a feed their type.
func NewFeed[T any]() Feed[T] { return Feed[T]{} }

// FeedItem is an item as a reader gets it.
type FeedItem[T any] struct {
	// Number counts an instance's items from 1, with no gaps.
	Number int64
	At     time.Time
	Value  T
}

func feedItem[T any](value T) (json.RawMessage, error) {
	data, err := codec.Marshal("item of the feed", &value)
	if len(data) > perdure.MaxFeedItem {
		err = perdure.Errorf(perdure.ErrInvalid, "the item for the feed is %d bytes; the limit is %d", len(data), perdure.MaxFeedItem)
	}
	return data, err
}

func stepsItem[T any](ctx context.Context, value T) (*flowrun.Step, json.RawMessage, error) {
	step := flowrun.StepOf(ctx)
	if step == nil {
		return nil, nil, perdure.Errorf(perdure.ErrInvalid, "only a step or an undo can add to a feed; pass its context")
	}
	data, err := feedItem(value)
	return step, data, Permanent(err)
}

// Add adds an item in the commit that saves the step which was given ctx. So it appears once, and not at all
// if the attempt fails. It does no I/O.
func (Feed[T]) Add(ctx context.Context, value T) error {
	step, data, err := stepsItem(ctx, value)
	if err != nil {
		return err
	}
	return Permanent(step.Feed(data))
}

// AddNow commits an item while the step still runs, and waits for that. The item stays whatever becomes
// of the step, so a step that runs again adds it again.
func (Feed[T]) AddNow(ctx context.Context, value T) error {
	step, data, err := stepsItem(ctx, value)
	if err != nil {
		return err
	}
	return step.FeedNow(ctx, data)
}

// Append adds an item that is taken from the state, with the next commit and exactly once.
func Append[S, T any](f *Builder[S], name string, _ Feed[T], item func(*S) T) {
	warnOfLosses[T](f.draft, "what "+name+" appends")
	f.add(&interp.Node{Name: name, Kind: interp.Append, Emit: emitting(func(s *S, _ string) (interp.Emission, error) {
		data, err := feedItem(item(s))
		return interp.Emission{Payload: data}, err
	})}, item != nil)
}

// Read yields the items that an instance has now, from the first whose number is greater than after.
func (Feed[T]) Read(ctx context.Context, c *client.Client, ref perdure.Ref, after int64) iter.Seq2[FeedItem[T], error] {
	return typedItems[T](c.Feed(ctx, ref.ID(), after))
}

// Follow is Read that also yields each later item, until the instance completes. See [client.Client.FollowFeed].
func (Feed[T]) Follow(ctx context.Context, c *client.Client, ref perdure.Ref, after int64) iter.Seq2[FeedItem[T], error] {
	return typedItems[T](c.FollowFeed(ctx, ref.ID(), after))
}

func typedItems[T any](items iter.Seq2[perdure.FeedItem, error]) iter.Seq2[FeedItem[T], error] {
	return func(yield func(FeedItem[T], error) bool) {
		for item, err := range items {
			typed := FeedItem[T]{Number: item.Number, At: item.At}
			if err == nil {
				err = codec.Unmarshal("item of the feed", item.Value, &typed.Value)
			}
			if !yield(typed, err) || err != nil {
				return
			}
		}
	}
}
