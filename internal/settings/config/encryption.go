package config

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/files/textfile"
)

// chooseKeys takes the encryption keys from the strongest source. A client does without those whose variables
// are not set, and without a file that it cannot read, since most of what it does needs no key.
func (l *loader) chooseKeys() (err error) {
	list, listed := l.entries["encryption.keys"]
	file, filed := l.entries["encryption.key_file"]
	var source string
	switch text, path := strings.TrimSpace(l.env.get("PERDURE_ENCRYPTION_KEYS")), l.env.get("PERDURE_ENCRYPTION_KEY_FILE"); {
	case listed && filed:
		source, err = l.File+": "+file.where(), errors.New("set only one of keys and key_file")
	case text != "":
		var keys [][]byte
		keys, err = parseKeys(text)
		source, l.Keys = "PERDURE_ENCRYPTION_KEYS", fixedKeys(keys, nil)
	case path != "":
		source, err = "PERDURE_ENCRYPTION_KEY_FILE", l.useKeyFile(path)
	case listed:
		source, err = l.File+": "+list.where(), l.useKeyList(list)
	case filed:
		source = l.File + ": " + file.where()
		path, err = l.text(file)
		if _, unset := errors.AsType[unsetError](err); unset && !l.worker {
			l.Keys, err = fixedKeys(nil, fmt.Errorf("%s: %w", source, err)), nil
		} else if err == nil {
			err = l.useKeyFile(l.besideFile(path))
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

// fixedKeys fails with why if there are none.
func fixedKeys(keys [][]byte, why error) perdure.KeySource {
	if len(keys) > 0 {
		why = nil
	}
	return func(context.Context) ([][]byte, error) { return keys, why }
}

func needKeyList(e entry) error {
	if items, ok := e.value.([]any); !ok || len(items) == 0 {
		return errors.New(`must be a list of keys, such as ["${STATE_KEY_2}", "${STATE_KEY_1}"]`)
	}
	return nil
}

func (l *loader) useKeyList(e entry) error {
	var keys [][]byte
	var missing error
	items, _ := e.value.([]any) // needKeyList has seen to it
	for n, item := range items {
		text, err := l.text(entry{value: item})
		if _, unset := errors.AsType[unsetError](err); !l.worker && (unset || errors.Is(err, errEmpty)) {
			missing = fmt.Errorf("%s: key %d %w", l.File, n+1, err)
			continue
		}
		var key []byte
		if err == nil {
			key, err = parseKey(text)
		}
		if err != nil {
			return fmt.Errorf("key %d %w", n+1, err)
		}
		keys = append(keys, key)
	}
	l.Keys = fixedKeys(keys, missing)
	return nil
}

// useKeyFile reads the file anew each time, so that a key can be added while the process runs.
func (l *loader) useKeyFile(path string) (err error) {
	l.Keys = func(context.Context) ([][]byte, error) {
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read the key file: %w", err)
		}
		defer file.Close()
		text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), maxFileBytes))
		if err != nil {
			return nil, fmt.Errorf("cannot read the key file %s, which must be text: %w", path, err)
		}
		keys, err := parseKeys(string(text))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		return keys, nil
	}
	if l.worker {
		_, err = l.Keys(context.Background())
	}
	return err
}

// parseKeys reads keys with line ends, commas or spaces between them. A # begins a comment. No error quotes the text.
func parseKeys(text string) (keys [][]byte, _ error) {
	for line := range strings.SplitSeq(strings.ReplaceAll(text, "\r", "\n"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsSeq(strings.ReplaceAll(line, ",", " ")) {
			key, err := parseKey(word)
			if err != nil {
				return nil, fmt.Errorf("key %d %w", len(keys)+1, err)
			}
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("there is no key in it")
	}
	return keys, nil
}

// parseKey takes either alphabet of base64, with or without padding.
func parseKey(text string) ([]byte, error) {
	const advice = "; make one with: openssl rand -base64 32"
	key, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "=")))
	switch {
	case err != nil:
		return nil, errors.New("is not base64" + advice)
	case len(key) != perdure.KeySize:
		return nil, fmt.Errorf("is %d bytes in base64, and must be %d"+advice, len(key), perdure.KeySize)
	}
	return key, nil
}
