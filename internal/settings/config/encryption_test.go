package config

import (
	"bytes"
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
)

func TestKeysComeFromTheStrongestSourceAndNoErrorQuotesOne(t *testing.T) {
	t.Parallel()
	key := func(n byte) string {
		return base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{n}, perdure.KeySize))
	}
	const listed = `encryption.keys = ["${NEW}", "${OLD}"]`
	for _, c := range []struct {
		file   string
		env    variables
		client bool
		want   []byte
		says   string
	}{
		{file: listed, env: variables{"NEW": key(2), "OLD": " " + key(1) + "\n"}, want: []byte{2, 1}},
		{file: listed, env: variables{"PERDURE_ENCRYPTION_KEYS": key(3) + ", " + key(4)}, want: []byte{3, 4}},
		{file: `encryption.key_file = "keys"`, want: []byte{0xfb, 5}},
		{file: listed, env: variables{"OLD": key(1)}, says: "line 1: encryption.keys: key 1 needs the environment variable NEW"},
		{file: listed, env: variables{"OLD": key(1)}, client: true, want: []byte{1}},
		{file: listed, env: variables{"NEW": key(2)[:40], "OLD": key(1)}, client: true, says: "key 1 is 30 bytes in base64, and must be 32"},
		{file: `encryption.keys = "` + key(2) + `"`, says: "must be a list of keys"},
		{file: `encryption.key_file = "absent"`, says: "cannot read the key file"},
		{file: listed + "\nencryption.key_file = 'keys'", says: "set only one"},
	} {
		dir := t.TempDir()
		urlSafe := base64.RawURLEncoding.EncodeToString(bytes.Repeat([]byte{0xfb}, perdure.KeySize))
		for name, text := range map[string]string{"perdure.toml": c.file, "keys": "\ufeff# new\r\n" + urlSafe + "\r\n\r\n" + key(5) + " # old"} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		s, err := load(Flags{Config: filepath.Join(dir, "perdure.toml")}, c.env.lookup, !c.client)
		if err != nil {
			if c.says == "" || !strings.Contains(err.Error(), c.says) || strings.Contains(err.Error(), key(2)[:20]) {
				t.Errorf("%s gave %v, want %q", c.file, err, c.says)
			}
			continue
		}
		keys, err := s.Keys(t.Context())
		var got []byte
		for _, key := range keys {
			got = append(got, key[0])
		}
		if err != nil || c.says != "" || !bytes.Equal(got, c.want) {
			t.Errorf("%s gave the keys %v and %v, want %v or %q", c.file, got, err, c.want, c.says)
		}
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add("# a\nAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE=, x")
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := parseKeys(text)
		if (err == nil) != (len(keys) > 0) || err == nil && len(keys[len(keys)-1]) != perdure.KeySize {
			t.Errorf("%q gave %v and %v", text, keys, err)
		}
	})
}
