package selector

import (
	"strconv"

	"github.com/perdure-dev/perdure"
)

// PastState reads how a person chooses a past state: by its number, or by the name of the step that it comes before.
func PastState(text string) perdure.Rewinding {
	if number, err := strconv.ParseInt(text, 10, 64); err == nil {
		return perdure.Rewinding{Number: number}
	}
	return perdure.Rewinding{Before: text}
}
