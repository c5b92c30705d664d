package main

import (
	"encoding/json"
	"fmt"
	"html"
	"io"
	"os"
	"strings"
)

// writeChart draws, for each comparison with another system, how many times faster Perdure is.
func writeChart(results io.Reader, path string) error {
	type bar struct {
		label string
		times float64
	}
	var bars []bar
	longest := 1.0
	for decoder := json.NewDecoder(results); decoder.More(); {
		var r row
		if err := decoder.Decode(&r); err != nil {
			return err
		}
		if r.AtLeast+r.AtMost == 0 || strings.HasPrefix(r.PeerName, "Perdure") {
			continue
		}
		b := bar{r.Scenario + " against " + r.PeerName, r.Ratio}
		if r.AtMost > 0 {
			b.times = 1 / r.Ratio
		}
		bars, longest = append(bars, b), max(longest, b.times)
	}
	const left, width, top, pitch = 280.0, 380.0, 44, 28
	height, even := top+pitch*len(bars)+26, left+width/longest
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 %d" font-family="sans-serif" font-size="13" fill="#1f2933">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="24" font-weight="bold">Perdure's speed, as a multiple of the peer's (longer is better)</text>
`, height)
	for i, b := range bars {
		y, length, colour := top+pitch*i, width*b.times/longest, "#2563a8"
		if b.times < 1 {
			colour = "#b4552d"
		}
		fmt.Fprintf(&svg, `<text x="%.0f" y="%d" text-anchor="end">%s</text><rect x="%.0f" y="%d" width="%.1f" height="18" fill="%s"/><text x="%.0f" y="%[2]d">%.2[9]f×</text>
`, left-8, y+14, html.EscapeString(b.label), left, y, length, colour, max(left+length, even)+6, b.times)
	}
	fmt.Fprintf(&svg, `<path d="M%.1f %dV%d" stroke="#1f2933" stroke-dasharray="3"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle">even</text>
</svg>
`, even, top-6, height-24, height-10)
	return os.WriteFile(path, []byte(svg.String()), 0o644)
}
