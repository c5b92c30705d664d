package wire

// Changed is where an empty message tells every host to poll now: a worker came or
// went, or a service's options, hold or breakpoints changed.
func (s Subjects) Changed() string { return s.prefix + "changed" }

// Parts begins the subjects from which the parts of a large request or reply are fetched.
func (s Subjects) Parts() string { return s.prefix + "part." }
