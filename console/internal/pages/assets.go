package pages

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"net/http"
	"path"
	"time"

	"github.com/perdure-dev/perdure/console/internal/gate"
)

//go:embed assets
var assetFiles embed.FS

// assetTypes is fixed, since the system's table may be wrong and browsers are told not to guess.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func (s *site) mountAssets() {
	entries, _ := assetFiles.ReadDir("assets") // they are embedded
	sum := sha256.New()
	for _, entry := range entries {
		name := "assets/" + entry.Name()
		content, _ := assetFiles.ReadFile(name)
		sum.Write(content)
		s.Handle(gate.Route{Method: http.MethodGet, Path: "/" + name, Role: gate.Open}, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
			// During a rolling upgrade another release may be asked, and its file must not be kept under this tag.
			if r.URL.Query().Get("v") == s.assetsTag {
				w.Header().Set("Cache-Control", "max-age=31536000, immutable")
			}
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
		})
	}
	s.assetsTag = hex.EncodeToString(sum.Sum(nil)[:6])
}
