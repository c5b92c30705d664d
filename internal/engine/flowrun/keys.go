package flowrun

import (
	"slices"

	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/text/roundkey"
)

// matchKeys makes a save bring the instance's properties, which are stored, into line with the
// keys that its rounds and branches hold. It has the last word on a property that can have several.
func (r *runner) matchKeys(save *model.Save, stored map[string]string) {
	wanted := r.machine.KeyProperties()
	for name := range save.SetProperties {
		if r.program.Tree.Routed(name) && wanted[name] == "" { // its round ended in the same commit
			delete(save.SetProperties, name)
			save.DropProperties = append(save.DropProperties, name)
		}
	}
	for name, value := range stored {
		_, stays := wanted[name]
		_, set := save.SetProperties[name]
		if !stays && !set && (roundkey.Owns(name) || roundkey.Key{Property: name, Value: value}.In(stored)) {
			save.DropProperties = append(save.DropProperties, name)
		}
	}
	for name, value := range wanted {
		_, set := save.SetProperties[name]
		if old, has := stored[name]; has && old == value && !set {
			continue
		}
		if save.SetProperties == nil {
			save.SetProperties = map[string]string{}
		}
		save.SetProperties[name] = value
	}
	save.DropProperties = slices.DeleteFunc(save.DropProperties, func(name string) bool {
		_, stays := wanted[name]
		return stays
	})
}

// bookmarks gives the awaited messages by the names that they are sent with.
func bookmarks(awaits []string) []string {
	return slices.DeleteFunc(slices.Clone(awaits), func(name string) bool {
		_, addressed := roundkey.Plain(name)
		return addressed || name == interp.ReplyMessage
	})
}
