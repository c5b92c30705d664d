// Package suggest finds the word that a mistyped one was meant to be.
package suggest

import "strings"

// Nearest gives the word that is fewest edits away from typed, or "" if none is near enough to be meant.
func Nearest(typed string, words []string) string {
	best, least := "", min(max(len(typed)/3, 1), 3)+1
	for _, word := range words {
		if len(typed) > len(word)+least {
			continue
		}
		if d := distance(strings.ToLower(typed), strings.ToLower(word)); d < least {
			best, least = word, d
		}
	}
	return best
}

// distance counts the bytes to add, remove, replace or swap with a neighbour to make a into b.
func distance(a, b string) int {
	rows := make([][]int, len(a)+1)
	for i := range rows {
		rows[i] = make([]int, len(b)+1)
		for j := range rows[i] {
			switch {
			case i == 0 || j == 0:
				rows[i][j] = i + j
			case a[i-1] == b[j-1]:
				rows[i][j] = rows[i-1][j-1]
			default:
				rows[i][j] = 1 + min(rows[i-1][j], rows[i][j-1], rows[i-1][j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					rows[i][j] = min(rows[i][j], 1+rows[i-2][j-2])
				}
			}
		}
	}
	return rows[len(a)][len(b)]
}
