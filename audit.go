package perdure

import (
	"fmt"
	"strings"
	"time"
)

// DefaultAuditRetention is how long an entry of the audit log is kept, unless an operator says otherwise.
const DefaultAuditRetention = 90 * 24 * time.Hour

// AuditEntry is one fact of the audit log: who changed what, when and why. It holds no state.
type AuditEntry struct {
	ID    ID        `json:"id"`
	At    time.Time `json:"at"`
	Actor string    `json:"actor"`
	// Authenticated says that the API or the console checked who Actor is. Otherwise it is the name that a program gave.
	Authenticated bool `json:"authenticated"`
	// Action is what was asked for, such as "suspend" or "hold", or the [Event] with which a command ended.
	Action string `json:"action"`
	// Ref names the instance, the job or the service. It is empty if there is no single one.
	Ref     string `json:"ref"`
	Site    string `json:"site,omitempty"`
	Service string `json:"service,omitempty"`
	Reason  string `json:"reason"`
	Detail  string `json:"detail"`
	// CommandID joins the entry that asks for a command to that of its end.
	CommandID ID `json:"command_id,omitzero"`
	// Counts is set for an action on many.
	Counts *AuditCounts `json:"counts,omitempty"`
}

// AuditCounts is what an action on many has come to so far.
type AuditCounts struct {
	Accepted int64 `json:"accepted"`
	Refused  int64 `json:"refused"`
	// These count the accepted that have ended.
	Done    int64 `json:"done"`
	Failed  int64 `json:"failed"`
	Dropped int64 `json:"dropped"`
	// Due is the time for which its commands wait, if they do.
	Due time.Time `json:"due,omitzero"`
	// Final says that the counts will not change. It is never set for an action whose process died.
	Final bool `json:"final"`
}

// String gives the counts in words.
func (c AuditCounts) String() string {
	words := []string{fmt.Sprintf("%d accepted", c.Accepted)}
	for i, n := range []int64{c.Refused, c.Done, c.Failed, c.Dropped} {
		if n > 0 {
			words = append(words, fmt.Sprintf("%d %s", n, []string{"refused", "done", "failed", "dropped"}[i]))
		}
	}
	if !c.Final {
		return strings.Join(words, ", ") + " so far"
	}
	return strings.Join(words, ", ")
}

// AuditFilter selects entries of the audit log. Every field that is set must match.
type AuditFilter struct {
	Since time.Time
	Actor string
	// Ref is that of an instance. An action on many does not list its instances, so it matches only by its job.
	Ref Ref
	// Services, if any, are the only ones to tell of. An empty Site or Service in one of them matches any.
	// An action on many matches if it has touched one of them, and then has the counts of those alone.
	Services []ServiceName
	// OldestFirst turns round the order of a list. A follower always gets the oldest first.
	OldestFirst bool
}
