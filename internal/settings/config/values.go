package config

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure/internal/text/moment"
)

var errEmpty = errors.New("is empty; give it a value or remove it")

func rawText(e entry) (string, error) {
	value, ok := e.value.(string)
	if !ok {
		return "", errors.New("must be text, in quotes")
	}
	return value, nil
}

// text returns an entry's text, expanded and trimmed. Empty text is refused: it is usually an empty
// variable, and would quietly turn off signing or select the embedded database.
func (l *loader) text(e entry) (string, error) {
	value, err := rawText(e)
	if err != nil {
		return "", err
	}
	value, err = l.env.expand(value)
	if err != nil {
		return "", err
	}
	value = strings.TrimSpace(value)
	if value == "" {
		return "", errEmpty
	}
	return value, nil
}

// scalar is text that may also be written as a number or a boolean.
func (l *loader) scalar(e entry) (string, error) {
	switch value := e.value.(type) {
	case bool, int64:
		return fmt.Sprint(value), nil
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64), nil
	}
	return l.text(e)
}

func text[S ~string](l *loader, to *S) setter {
	return func(e entry) error {
		value, err := l.text(e)
		*to = S(value)
		return err
	}
}

func choice[T any](l *loader, to *T, choices map[string]T) setter {
	return func(e entry) error {
		word, err := l.text(e)
		if err != nil {
			return err
		}
		value, ok := choices[strings.ToLower(word)]
		if !ok {
			return fmt.Errorf("must be one of %s", strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
		}
		*to = value
		return nil
	}
}

func (l *loader) path(to *string) setter {
	return func(e entry) error {
		value, err := l.text(e)
		*to = l.besideFile(value)
		return err
	}
}

// besideFile makes a path that the file gives mean the same from any working directory.
func (l *loader) besideFile(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(l.File), path)
}

func (l *loader) count(to *int, most int) setter {
	return func(e entry) error {
		value, err := l.scalar(e)
		if _, unset := errors.AsType[unsetError](err); unset {
			return err
		}
		*to, err = strconv.Atoi(value)
		if err != nil || *to < 1 || *to > most {
			return fmt.Errorf("must be a whole number from 1 to %d", most)
		}
		return nil
	}
}

func (l *loader) duration(to *time.Duration) setter {
	return func(e entry) error {
		value, err := l.text(e)
		if _, unset := errors.AsType[unsetError](err); unset {
			return err
		}
		*to, err = moment.Duration(value)
		if err != nil || *to < time.Millisecond {
			return errors.New(`must be a duration of at least 1ms, with its unit and in quotes, such as "30s", "48h" or "7d"`)
		}
		return nil
	}
}

func (l *loader) durations(to *[]time.Duration) setter {
	return func(e entry) error {
		items, ok := e.value.([]any)
		if !ok || len(items) == 0 {
			return errors.New(`must be a list of durations, such as ["1s", "2s"]`)
		}
		*to = make([]time.Duration, len(items))
		for i, item := range items {
			if err := l.duration(&(*to)[i])(entry{value: item}); err != nil {
				return fmt.Errorf("item %d %w", i+1, err)
			}
		}
		return nil
	}
}
