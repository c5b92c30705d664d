package perdure

import "time"

// Service is what the store knows of a service, for all workers.
type Service struct {
	ServiceName
	Kind Kind `json:"kind,omitempty"`
	// Held stops all progress. Messages queue up, and hosted instances still take commands.
	Held bool `json:"held,omitempty"`
	// Declared holds the options of the worker that registered the service last.
	Declared map[Option]Setting `json:"declared,omitempty"`
	// Overrides holds the options that an operator set. They win over code and file.
	Overrides   map[Option]string `json:"overrides,omitempty"`
	Breakpoints []Breakpoint      `json:"breakpoints,omitempty"`
	// Outlines describes each version's steps or operations, for display.
	Outlines map[int]JSON `json:"outlines,omitempty"`
	// Changes holds the latest [MaxServiceChanges] that operators made, oldest first.
	Changes []ServiceChange `json:"changes,omitempty"`
	// Keys has the ids of the encryption keys that its workers hold. Each process writes with the first of them that it has.
	Keys []string `json:"keys,omitempty"`
}

// ServiceChange records who held or released a service, or changed its options or breakpoints.
type ServiceChange struct {
	At     time.Time `json:"at"`
	Actor  string    `json:"actor"`
	Detail string    `json:"detail"`
}

// Setting gives the value that is in force for an option, and its source.
func (s Service) Setting(o Option) Setting {
	if value, ok := s.Overrides[o]; ok {
		return Setting{Value: value, Source: FromOperator}
	}
	if setting, ok := s.Declared[o]; ok {
		return setting
	}
	return Setting{Value: options[o].fallback, Source: FromDefault}
}

// Breakpoint suspends a flow before a step.
type Breakpoint struct {
	Step string `json:"step"`
	// Ref is the one instance that it stops. When zero, it stops them all.
	Ref Ref `json:"ref,omitzero"`
}

// Setting is the value of an option, and where it comes from.
type Setting struct {
	Value  string `json:"value"`
	Source Source `json:"source"`
}

// Source is where a setting comes from.
type Source string

// The sources, from the weakest to the strongest.
const (
	FromDefault  Source = "default"
	FromCode     Source = "code"
	FromFile     Source = "file"
	FromOperator Source = "operator"
)
