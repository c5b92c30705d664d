package subjects

import (
	"cmp"
	"strings"
	"unicode"

	"github.com/perdure-dev/perdure"
)

// maxHeaders is a user's share of the room that [MaxPayload] leaves. Each header counts its name, its value and 4 bytes.
const maxHeaders = 3 << 10

// CheckHeaders accepts the headers that a flow may publish with.
func CheckHeaders(headers map[string]string) error {
	size := 0
	for name, value := range headers {
		if err := cmp.Or(perdure.CheckName("header", name), perdure.CheckText("header "+name, value, maxHeaders)); err != nil {
			return err
		}
		switch lower := strings.ToLower(name); {
		case lower == "traceparent", strings.HasPrefix(lower, "nats-"):
			return perdure.Errorf(perdure.ErrInvalid, "the header %s is not a flow's to set; give it another name", name)
		case strings.ContainsFunc(value, unicode.IsControl):
			return perdure.Errorf(perdure.ErrInvalid, "the header %s has a control character, which a header cannot hold", name)
		}
		size += len(name) + len(value) + len(": \r\n")
	}
	if size > maxHeaders {
		return perdure.Errorf(perdure.ErrInvalid, "the headers are %d bytes together; the limit is %d", size, maxHeaders)
	}
	return nil
}
