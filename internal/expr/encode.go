package expr

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"

	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

func appendJSON(out []byte, value ref.Val) ([]byte, error) {
	if len(out) > maxResult {
		return nil, fmt.Errorf("its value is more than %d bytes of JSON", maxResult)
	}
	switch v := value.(type) {
	case *object:
		return append(out, v.text...), nil
	case *list:
		return append(out, v.text...), nil
	case types.String:
		return rawjson.AppendString(out, string(v)), nil
	case types.Int:
		return strconv.AppendInt(out, int64(v), 10), nil
	case types.Uint:
		return strconv.AppendUint(out, uint64(v), 10), nil
	case types.Double:
		return appendDouble(out, float64(v))
	case types.Bool:
		return strconv.AppendBool(out, bool(v)), nil
	case types.Null:
		return append(out, "null"...), nil
	case types.Bytes:
		return rawjson.AppendString(out, base64.StdEncoding.EncodeToString(v)), nil
	case types.Timestamp:
		return rawjson.AppendString(out, v.Format(time.RFC3339Nano)), nil
	case types.Duration:
		return rawjson.AppendString(out, v.String()), nil
	case *types.Optional:
		if v.HasValue() {
			return appendJSON(out, v.GetValue())
		}
		return append(out, "null"...), nil
	case *types.Err:
		return nil, v
	case traits.Mapper:
		return appendMap(out, v)
	case traits.Lister:
		return appendList(out, v)
	}
	return nil, fmt.Errorf("JSON has no form for a value of the type %s", value.Type().TypeName())
}

// appendDouble writes 2 as 2.0, so that it is still a double when it is read again.
func appendDouble(out []byte, f float64) ([]byte, error) {
	if math.IsInf(f, 0) || math.IsNaN(f) {
		return nil, fmt.Errorf("JSON has no form for the number %v", f)
	}
	format, start := byte('f'), len(out)
	if size := math.Abs(f); size >= 1e21 || size != 0 && size < 1e-6 {
		format = 'e'
	}
	out = strconv.AppendFloat(out, f, format, -1, 64)
	if !bytes.ContainsAny(out[start:], ".e") {
		out = append(out, ".0"...)
	}
	return out, nil
}

func appendList(out []byte, items traits.Lister) (_ []byte, err error) {
	out = append(out, '[')
	for it, first := items.Iterator(), true; it.HasNext() == types.True; first = false {
		if !first {
			out = append(out, ',')
		}
		out, err = appendJSON(out, it.Next())
		if err != nil {
			return nil, err
		}
	}
	return append(out, ']'), nil
}

// appendMap sorts the names, so that each attempt at a step sends the same bytes.
func appendMap(out []byte, m traits.Mapper) (_ []byte, err error) {
	keys := make([]ref.Val, 0, 8)
	for it := m.Iterator(); it.HasNext() == types.True; {
		key := it.Next()
		if key.Type() != types.StringType {
			return nil, errors.New("a map has a key that is no text, which JSON cannot hold; convert it with string()")
		}
		keys = append(keys, key)
	}
	slices.SortFunc(keys, func(a, b ref.Val) int { return cmp.Compare(a.(types.String), b.(types.String)) })
	out = append(out, '{')
	for i, key := range keys {
		if i > 0 {
			out = append(out, ',')
		}
		out, err = appendJSON(append(rawjson.AppendString(out, string(key.(types.String))), ':'), m.Get(key))
		if err != nil {
			return nil, err
		}
	}
	return append(out, '}'), nil
}
