package perdure_test

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
)

func TestIDOfAPathNeverChanges(t *testing.T) {
	const want = "fb5505bd-0909-5a2b-8e76-ef1f86e81f2c"
	for _, path := range []string{"orders/17", "default:orders/17", "{" + strings.ToUpper(want) + "}"} {
		if id, err := perdure.ParseID(path); err != nil || id.String() != want {
			t.Errorf("ParseID(%q) = %v, %v; want %s", path, id, err, want)
		}
	}
}

func TestGeneratedKeyIsItsIDOnlyInItsOwnService(t *testing.T) {
	orders, invoices := perdure.ServiceName{Service: "orders"}, perdure.ServiceName{Service: "invoices"}
	ref := orders.NewRef()
	if id := ref.ID(); id.String() != ref.Key || id.Version() != 7 || id.Variant() != uuid.RFC4122 {
		t.Errorf("%s has the id %s", ref, id)
	}
	if id := invoices.Ref(ref.Key).ID(); id.Version() != 5 {
		t.Errorf("the same key in another service has the id %s", id)
	}
	const theirs = "01890a5d-ac96-774b-bcce-b302099a8057"
	if orders.Ref(theirs).ID() == invoices.Ref(theirs).ID() {
		t.Error("a user's UUIDv7 key names one instance in two services")
	}
}

func TestBadRefsAreRefusedWithTheCause(t *testing.T) {
	for text, cause := range map[string]string{
		"orders":                                 "neither an instance id nor",
		"orders/":                                "key is empty",
		":orders/1":                              "site name is empty",
		"or.ders/1":                              "contains '.'",
		"orders/a\x1bb":                          "U+001B",
		"orders/a\u202eb":                        "U+202E",
		"orders/\xff":                            "not valid UTF-8",
		"orders/" + strings.Repeat("k", 513):     "the limit is 512",
		strings.Repeat("s", 64) + "/1":           "the limit is 63",
		"x01890a5d-ac96-774b-bcce-b302099a8057x": "neither an instance id nor",
		"{{01890a5d-ac96-774b-bcce-b302099a8057}}": "neither an instance id nor",
	} {
		if _, err := perdure.ParseID(text); !errors.Is(err, perdure.ErrInvalid) || !strings.Contains(err.Error(), cause) {
			t.Errorf("ParseID(%.40q) gave %v; want %q", text, err, cause)
		}
	}
}

func FuzzParseRef(f *testing.F) {
	for _, seed := range []string{"orders/17", "eu:orders/a/b:c", "orders/ 名前 👩‍💻", "a:b:c/d", "/", strings.Repeat("s", 63) + "/" + strings.Repeat("k", 512)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		ref, err := perdure.ParseRef(text)
		if err != nil {
			if !errors.Is(err, perdure.ErrInvalid) || strings.ContainsAny(err.Error(), "\x00\x1b\n") {
				t.Fatalf("%q gave the error %q", text, err)
			}
			return
		}
		if again, err := perdure.ParseRef(ref.String()); err != nil || again != ref || ref.Check() != nil {
			t.Fatalf("%q gave %#v, which reads back as %#v, %v", text, ref, again, err)
		}
	})
}

func FuzzCleanText(f *testing.F) {
	for _, seed := range []string{"", "a\x00b\xff\x1b[2J\r\n", strings.Repeat("é", 3000), strings.Repeat("\xff", 5000)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		clean := perdure.CleanText(text)
		if len(clean) > perdure.MaxErrorText || !utf8.ValidString(clean) || strings.ContainsAny(clean, "\x00\x1b\r") || perdure.CleanText(clean) != clean {
			t.Fatalf("%q was cleaned to %q", text, clean)
		}
	})
}
