package ops

import "context"

type keyKey struct{}

// WithKey gives an idempotency key to those calls of the client that have no parameter for one:
// Hold, Release, RunSchedule and BackfillSchedule.
func WithKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, keyKey{}, key)
}

// KeyOf gives the key of [WithKey], or "".
func KeyOf(ctx context.Context) string {
	key, _ := ctx.Value(keyKey{}).(string)
	return key
}
