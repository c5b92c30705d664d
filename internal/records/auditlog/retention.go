// Package auditlog stores how long the entries of the audit log are kept.
package auditlog

import (
	"context"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

const collection, document = "audit", "retention"

// Retention gives how long entries are kept. Zero is for ever.
func Retention(ctx context.Context, from store.Queries) (time.Duration, error) {
	stored, err := from.Documents(ctx, collection, document)
	if err != nil || stored[document] == nil {
		return perdure.DefaultAuditRetention, err
	}
	retention, err := time.ParseDuration(string(stored[document]))
	if err != nil {
		return 0, fmt.Errorf("the stored retention of the audit log is corrupt; set it again: %w", err)
	}
	return retention, nil
}

// SetRetention changes it for every worker.
func SetRetention(ctx context.Context, s store.Control, retention time.Duration) error {
	return s.UpdateDocument(ctx, collection, document, func([]byte, time.Time) ([]byte, error) { return []byte(retention.String()), nil })
}
