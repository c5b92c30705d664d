package perdure

// OperationError reports that an operation of a durable service returned an error or
// panicked. The state is as it was before the call.
//
// If the operation's error was an [*Error], Code is its code, and errors.Is matches it
// in the caller's process too. A panic has the code "panic".
type OperationError struct {
	Code    string `json:"code,omitempty"`
	Message string `json:"message"`
}

func (e *OperationError) Error() string { return e.Message }

// Is reports whether target is an [*Error] with the same code.
func (e *OperationError) Is(target error) bool {
	t, ok := target.(*Error)
	return ok && e.Code != "" && t.Code == e.Code
}
