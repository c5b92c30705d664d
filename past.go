package perdure

import (
	"strings"
	"time"
)

// PastState is a state that an instance has had, or has now.
type PastState struct {
	// Number counts an instance's kept states from 1.
	Number int64 `json:"number"`
	// At is when it was saved. If the state before it is not kept, it is the last time that
	// the instance changed while it had this one.
	At time.Time `json:"at"`
	// Step is where a flow stood, with that step still to finish.
	Step    string `json:"step"`
	Version int    `json:"version,omitempty"`
	// MadeBy names the steps, the operation or the repair that led to it from the state before, and Changes
	// has the first hundred differences between the two. Both are empty if that state is not kept.
	MadeBy  string        `json:"made_by,omitempty"`
	Changes []StateChange `json:"changes,omitempty"`
	// Current is set in the state that the instance has now.
	Current bool `json:"current,omitempty"`
	State   JSON `json:"state"`
}

// StateChange is one place where two states differ.
type StateChange struct {
	// Path is as in "items[2].price". A value is null where the field is missing.
	Path   string `json:"path"`
	Before JSON   `json:"before"`
	After  JSON   `json:"after"`
}

// Rewinding is the argument of a [Rewind]. It has Number or Before.
type Rewinding struct {
	// Number is that of a [PastState].
	Number int64 `json:"number,omitempty"`
	// Before names a step, and chooses the last state in which no run of it had ended.
	Before string `json:"before,omitempty"`
	// StateOnly leaves a flow's position as it is.
	StateOnly bool `json:"state_only,omitempty"`
}

// Check reports whether r could fit any instance.
func (r Rewinding) Check() error {
	switch {
	case r.Before != "" && r.Number == 0:
		return CheckName("step", r.Before)
	case r.Before != "" || r.Number < 1:
		return Errorf(ErrInvalid, "choose a past state either by its number, from 1, or by the name of the step that it comes before")
	}
	return nil
}

// Forking is the argument of a fork. It has Number or Before, which are as in [Rewinding].
type Forking struct {
	Number int64  `json:"number,omitempty"`
	Before string `json:"before,omitempty"`
	// Key is that of the new instance, which has the same service. "{key}" in it stands for the key of the old one.
	Key string `json:"key"`
	// Version is that of the new flow. Zero is the version of the old one.
	Version int `json:"version,omitempty"`
	// Suspended has it begin suspended, so that it can be looked at or patched first.
	Suspended bool `json:"suspended,omitempty"`
}

// Check reports whether f could fit any instance.
func (f Forking) Check() error {
	switch {
	case f.Key == "":
		return Errorf(ErrInvalid, "a fork needs a key for the new instance")
	case f.Version < 0 || f.Version > MaxVersion:
		return Errorf(ErrInvalid, "a version is a whole number from 1 to %d", MaxVersion)
	}
	if err := CheckText("key", f.Key, MaxKey); err != nil {
		return err
	}
	return Rewinding{Number: f.Number, Before: f.Before}.Check()
}

// Ref gives that of the fork of an instance.
func (f Forking) Ref(of Ref) Ref {
	of.Key = strings.ReplaceAll(f.Key, "{key}", of.Key)
	return of
}
