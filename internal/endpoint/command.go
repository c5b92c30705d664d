package endpoint

import (
	"bytes"
	"encoding/json"
	"strings"
	"unicode/utf8"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

// Command is the body of a command's call. It has the fields of consumer.Request, which describes them.
type Command struct {
	CommandID      perdure.ID          `json:"command_id"`
	FirstCommandID perdure.ID          `json:"first_command_id,omitzero"`
	Type           perdure.CommandType `json:"type"`
	Attempt        int                 `json:"attempt"`
	Reason         string              `json:"reason"`
	InstanceID     perdure.ID          `json:"instance_id"`
	Key            string              `json:"key"`
	Properties     map[string]string   `json:"properties"`
	Trace          string              `json:"-"`
	Argument       perdure.JSON        `json:"argument,omitempty"`
}

// CommandOf gives the body for a command that has been taken.
func CommandOf(a *store.Attempt) Command {
	return Command{
		CommandID: a.Command.ID, FirstCommandID: a.Command.FirstID, Type: a.Command.Type, Attempt: a.Command.Attempts,
		Reason: a.Command.Reason, InstanceID: a.Instance.ID, Key: a.Instance.Key, Properties: a.Instance.PropertyBag(),
		Trace: a.Command.Trace, Argument: payload.Argument(a.Command),
	}
}

// Result gives the [store.Report.Receipt] for the answer to a command of the user's own, or nil for an empty one.
// The command has been carried out whatever the answer is, so one that is not JSON is kept as a string.
func Result(instance, command perdure.ID, answer []byte) *store.Receipt {
	answer = bytes.TrimSpace(answer)
	if len(answer) == 0 {
		return nil
	}
	if !utf8.Valid(answer) || codec.CheckJSON("result", answer) != nil {
		answer, _ = json.Marshal(strings.ToValidUTF8(string(answer), "\uFFFD"))
	}
	return payload.Receipt(instance, commands.ResultKey(command), answer, commands.Keep)
}
