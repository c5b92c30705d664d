package perdure

import (
	"strings"
	"unicode"
)

// EventCommanded records that an endpoint has carried out a command of the user's own.
const EventCommanded Event = "commanded"

// MaxCommandResult is the size of an endpoint's answer to a command of the user's own.
const MaxCommandResult = 1 << 20

// Custom reports whether t can name a command of the user's own: it passes [CheckName], begins
// with a letter, and is none of Perdure's. An external service declares those that it takes, in [OptionCommands].
func (t CommandType) Custom() bool {
	if t.Done() != "" {
		return false
	}
	switch t {
	case "", "step", "delete", "retry", "withdraw", "dismiss", "rewind", "fork": // an endpoint or a client takes these for Perdure's
		return false
	}
	return unicode.IsLetter(rune(t[0])) && CheckName("command", string(t)) == nil
}

// Commands lists the commands of the user's own that s takes.
func (s Service) Commands() []CommandType { return commandList(s.Setting(OptionCommands).Value) }

func commandList(text string) (list []CommandType) {
	for name := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		list = append(list, CommandType(strings.TrimSpace(name)))
	}
	return list
}
