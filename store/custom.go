package store

// CustomCommands is optional. Without it, commands of the user's own and commands that wait for
// a time are refused with [perdure.ErrUnsupported].
//
// A provider that implements it takes the commands that an external service declares, changes no
// status for them, and honours [Request.ID] and [Report.Receipt]. Such a command neither overwrites
// another nor is overwritten: the later one gets a [*perdure.BusyError].
type CustomCommands interface {
	// KeepsCustomCommands only marks such a provider. Embed one of ours to have it.
	KeepsCustomCommands()
}
