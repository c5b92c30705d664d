package storetest

import (
	"github.com/perdure-dev/perdure/store"
)

// encryption is the optional interface [store.Encrypter]. What is stored, and with which key, only a provider's own tests can see.
type encryption struct{ *fixture }

func (f encryption) RotationLeavesOtherServicesAlone() {
	encrypter := optional[store.Encrypter](f.fixture)
	held := f.own(billing, "1")
	for after, first := "", true; first || after != ""; first = false {
		uses, err := encrypter.KeyUse(f.ctx, after)
		f.ok(err)
		f.equal("uses of keys", len(uses.Items), 0)
		part, err := encrypter.Reseal(f.ctx, after)
		f.ok(err)
		f.equal("values that it touched", part.Done+part.Busy+part.Refused, int64(0))
		after = part.Next
	}
	f.ok(errOf(f.p.Save(f.ctx, store.Save{ID: held.ID, Token: held.Token})))
}
