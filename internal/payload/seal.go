package payload

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"regexp"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// Kind says what a value is. A sealed value opens only as what it was sealed as.
type Kind string

// The kinds. They are part of the stored form.
const (
	KindState    Kind = "state"
	KindPosition Kind = "position"
	KindValues   Kind = "participants' data"
	KindResult   Kind = "result"
	KindChange   Kind = "change"
	KindPast     Kind = "past state"
	KindMessage  Kind = "message"
	KindStart    Kind = "input"
	KindReceipt  Kind = "receipt"
	KindFeed     Kind = "feed"
	KindArgument Kind = "argument"
	KindDetail   Kind = "detail"
	KindOutgoing Kind = "outgoing message"
)

// A sealed value is SealedMark, the key's id, the id of the instance that it was sealed for, and then the nonce,
// ciphertext and tag of AES-256-GCM. Each instance has a key of its own, by HKDF, so random nonces do not collide.
// The tag also covers the header and the kind. No JSON, no UTF-8 and no stored change begins with the mark.
//
// Sealed text is SealedTextMark, the key's id in hex, and the sealed value in base64.
const (
	SealedMark     = "\xf7PS1"
	SealedTextMark = "\x01sealed "

	keyIDSize  = 4
	ownerAt    = len(SealedMark) + keyIDSize
	headerSize = ownerAt + len(perdure.ID{})
)

// IsSealed reports whether a stored value is encrypted.
func IsSealed(data []byte) bool {
	return len(data) >= headerSize && string(data[:len(SealedMark)]) == SealedMark
}

// KeyOf gives the id of the key that sealed a value, or "".
func KeyOf(data []byte) string {
	if !IsSealed(data) {
		return ""
	}
	return hex.EncodeToString(data[len(SealedMark):ownerAt])
}

// SealedFor gives the instance that a sealed value was written for.
func SealedFor(data []byte) perdure.ID { return perdure.ID(data[ownerAt:headerSize]) }

func (k *Key) cipherFor(id perdure.ID) cipher.AEAD {
	// These fail only for other lengths.
	own, _ := hkdf.Expand(sha256.New, k.secret, string(id[:]), perdure.KeySize)
	block, _ := aes.NewCipher(own)
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

func covered(header []byte, kind Kind) []byte { return append(header[:headerSize:headerSize], kind...) }

// Seal gives the stored form of an instance's value. No value stays none.
func (k *Key) Seal(id perdure.ID, kind Kind, data []byte) []byte {
	if k == nil || len(data) == 0 {
		return data
	}
	aead := k.cipherFor(id)
	out := append(make([]byte, 0, headerSize+len(data)+aead.Overhead()), SealedMark...)
	out, _ = hex.AppendDecode(out, []byte(k.id)) // NewKeys encoded it
	out = append(out, id[:]...)
	return aead.Seal(out, nil, data, covered(out, kind))
}

// Open is the reverse of [Key.Seal], and passes a value that is in the clear. It needs the instance's ID, and for
// a value that was sealed for another, its Ref and Properties. The error is [perdure.ErrNoKey] or [codec.ErrUnreadable].
func (k *Keys) Open(of *perdure.Instance, kind Kind, data []byte) ([]byte, error) {
	if k == nil || !IsSealed(data) {
		return data, nil
	}
	key, owner := k.find(KeyOf(data)), SealedFor(data)
	if key == nil {
		return nil, k.lacks("the "+string(kind), KeyOf(data))
	}
	if !inherits(of, owner) {
		return nil, perdure.Errorf(codec.ErrUnreadable, "the stored %s was encrypted for another instance, %s", kind, owner)
	}
	plain, err := key.cipherFor(owner).Open(nil, nil, data[headerSize:], covered(data, kind))
	if err != nil {
		return nil, perdure.Errorf(codec.ErrUnreadable, "the stored %s was changed after it was encrypted", kind)
	}
	return plain, nil
}

// earlierRun matches what family.EarlierRun adds to a key.
var earlierRun = regexp.MustCompile(`(?:~([0-9a-f-]{36}))?(~\d{8}T\d{6}\.\d{6}Z)$`)

// inherits reports whether an instance may hold values that were sealed for owner. Values move unread, and perhaps with no
// key at hand, in two ways: with a run whose key is used again, and to the instance that holds unreceived messages.
// Both name where they came from.
func inherits(of *perdure.Instance, owner perdure.ID) bool {
	if of.ID == owner {
		return true
	}
	ref := of.Ref
	if ref.ServiceName() == unreceivedService {
		ref, _ = perdure.ParseRef(of.Properties["to"]) // the zero ref is nobody's
	}
	for ref.ID() != owner {
		added := earlierRun.FindStringSubmatch(ref.Key)
		if added == nil {
			return false
		}
		if added[1] == owner.String() { // the key was cut short
			return true
		}
		ref.Key = strings.TrimSuffix(ref.Key, added[2])
	}
	return true
}

// SealText is [Key.Seal] for a column of text.
func (k *Key) SealText(id perdure.ID, text string) string {
	if k == nil {
		return text
	}
	return AsText(k.Seal(id, KindDetail, []byte(text)))
}

// AsText gives the form of a stored value for a column of text, and FromText is its reverse.
func AsText(data []byte) string {
	if !IsSealed(data) {
		return string(data)
	}
	return SealedTextMark + KeyOf(data) + base64.StdEncoding.EncodeToString(data)
}

// FromText is the reverse of [AsText].
func FromText(text string) []byte {
	if rest, marked := strings.CutPrefix(text, SealedTextMark); marked && len(rest) > 2*keyIDSize {
		if data, err := base64.StdEncoding.DecodeString(rest[2*keyIDSize:]); err == nil && IsSealed(data) {
			return data
		}
	}
	return []byte(text)
}

// OpenText is the reverse of [Key.SealText]. In place of text that cannot be read it says why.
func (k *Keys) OpenText(of *perdure.Instance, text string) string {
	if !strings.HasPrefix(text, SealedTextMark) {
		return text
	}
	data := FromText(text)
	plain, err := k.Open(of, KindDetail, data)
	switch {
	case errors.Is(err, perdure.ErrNoKey):
		return "(encrypted with the key " + KeyOf(data) + ")"
	case err != nil:
		return "(" + err.Error() + ")"
	}
	return string(plain)
}

// withheld begins what stands in for an argument that cannot be read.
const withheld = "(withheld by Perdure) "

// OpenArgument gives a command's argument. In place of one that cannot be read it gives a JSON string that
// says why, so that the command can still be listed, overwritten and withdrawn. See [CheckArgument].
func (k *Keys) OpenArgument(of *perdure.Instance, argument perdure.JSON) perdure.JSON {
	plain, err := k.Open(of, KindArgument, argument)
	if err != nil {
		plain, _ = json.Marshal(withheld + err.Error()) // a string always can be
	}
	return plain
}

// CheckArgument refuses what [Keys.OpenArgument] gave in place of an argument.
func CheckArgument(argument perdure.JSON) error {
	var why string
	if bytes.HasPrefix(argument, []byte(`"`+withheld)) && json.Unmarshal(argument, &why) == nil {
		return perdure.Errorf(perdure.ErrNoKey, "%s", strings.TrimPrefix(why, withheld))
	}
	return nil
}
