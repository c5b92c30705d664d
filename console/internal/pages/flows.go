package pages

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow/flowdoc"
)

func flowDocuments(r request) error {
	all, err := flowdoc.List(r.Context(), r.c)
	if err != nil {
		return err
	}
	return r.show("flows", frame{Title: "Flow documents", Section: "services", Live: true, Page: all})
}

func readFlow(r request, service string) (flowdoc.Document, error) {
	name, err := perdure.ParseServiceName(service)
	if err != nil {
		return flowdoc.Document{}, err
	}
	version := 0
	if text := r.URL.Query().Get("version"); text != "" {
		version, err = strconv.Atoi(text)
		if err != nil {
			return flowdoc.Document{}, perdure.Errorf(perdure.ErrInvalid, "a version is a whole number")
		}
	}
	return flowdoc.Show(r.Context(), r.c, name, version)
}

func flowDocument(r request) error {
	d, err := readFlow(r, r.PathValue("service"))
	if err != nil {
		return err
	}
	return r.show("flow", frame{Title: d.Flow, Section: "services", Page: d})
}

// flowForm is a document that is being written, and what its last check or apply gave.
type flowForm struct {
	Form    *form
	Checked flowdoc.Checked
	Applied flowdoc.Applied
}

// Line gives the text of the line that a mistake is on.
func (p flowForm) Line(number int) string {
	lines := strings.Split(p.Form.Get("document"), "\n")
	return strings.TrimSpace(lines[min(max(number, 1), len(lines))-1])
}

// applyFlow shows the form for a document, empty or filled in from a stored one, and checks or applies it.
func applyFlow(r request) error {
	page := flowForm{Form: r.typed("document")}
	if from := r.URL.Query().Get("from"); r.Method != http.MethodPost && from != "" {
		d, err := readFlow(r, from)
		if err != nil {
			return err
		}
		page.Form.Set("document", d.Text)
	}
	if r.Method == http.MethodPost {
		page.take(r)
	}
	if a := page.Applied; a.Flow != "" && len(a.Warnings) == 0 {
		return r.redirect(address("flow-documents/"+a.Flow, url.Values{"version": {strconv.Itoa(a.Version)}}), "saved")
	}
	return r.showForm(page.Form, "apply-flow", frame{Title: "Apply a flow document", Section: "services", Page: page})
}

func (p *flowForm) take(r request) {
	file := []byte(p.Form.Get("document"))
	p.Checked = flowdoc.Check(file)
	if !p.Checked.Valid {
		p.Form.status = http.StatusUnprocessableEntity
		return
	}
	if r.PostForm.Get("do") == "apply" {
		applied, err := flowdoc.Apply(r.Context(), r.c, file)
		p.Applied = applied
		if err != nil {
			p.Form.refuse(r, err)
		}
	}
}
