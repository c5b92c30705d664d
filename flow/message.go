package flow

import "github.com/perdure-dev/perdure"

// Message is a kind of message whose payload is a T.
type Message[T any] struct{ name string }

// NewMessage names a kind of message. The name is what ctl send takes.
func NewMessage[T any](name string) Message[T] { return Message[T]{name} }

// Name gives the message's name.
func (m Message[T]) Name() string { return m.name }

func (m Message[T]) check(d *draft) {
	d.check(perdure.CheckName("message", m.name))
	serializable[T](d, "the message "+m.name)
}
