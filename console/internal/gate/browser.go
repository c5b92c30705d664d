package gate

import (
	"net/http"
	"net/url"
	"strings"
)

// ForPerson reports whether a request is to be answered with a page. That is any outside the API,
// and one in it that a browser made by following a link, as for a download.
func ForPerson(r *http.Request) bool {
	if !InAPI(r.URL.Path) {
		return true
	}
	// Some HTTP libraries ask for text/html by default, but only browsers ask for XHTML too.
	return r.Method == http.MethodGet && !hasBearer(r) && strings.Contains(r.Header.Get("Accept"), "application/xhtml+xml")
}

// InAPI reports whether a path, from the console's top, is one of the API.
func InAPI(path string) bool { return strings.HasPrefix(path+"/", "/v1/") }

func hasBearer(r *http.Request) bool {
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer")
}

func bearer(r *http.Request) string {
	_, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(token)
}

func overTLS(r *http.Request) bool {
	return r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https"
}

// ReturnTo gives the page that a person should come back to after signing in, relative to the console's top.
// A form that was sent, or a download, is not repeated: that is the page that it came from.
func (g *Gate) ReturnTo(r *http.Request) string {
	if r.Method == http.MethodGet && !InAPI(r.URL.Path) {
		return pageAddress(r.URL.EscapedPath(), r.URL.Query())
	}
	from, err := url.Parse(r.Referer())
	if err != nil {
		return ""
	}
	// The referrer still has the prefix, whose length is not known here. And it may be the
	// answer to a form, such as instances/ID/edit, which stands for the page above it.
	segments := strings.Split(from.EscapedPath(), "/")
	query := from.Query()
	for end := len(segments); end >= max(1, len(segments)-1); end-- {
		for start := 1; start < end; start++ {
			if path := "/" + strings.Join(segments[start:end], "/"); g.isPage(path) {
				return pageAddress(path, query)
			}
		}
		query = nil
	}
	return ""
}

func (g *Gate) isPage(path string) bool {
	address, err := url.ParseRequestURI(path)
	if err != nil || InAPI(path) {
		return false
	}
	_, pattern := g.mux.Handler(&http.Request{Method: http.MethodGet, URL: address})
	return strings.HasPrefix(pattern, http.MethodGet+" ")
}

// pageAddress leaves out of the query what is meant for one request only.
func pageAddress(path string, query url.Values) string {
	query.Del("notice")
	query.Del("token")
	path = strings.TrimPrefix(path, "/")
	if len(query) == 0 {
		return path
	}
	return path + "?" + query.Encode()
}
