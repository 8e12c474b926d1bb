package apps

import (
	"maps"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// Form is a form on a page, with the values that the page gave its fields.
type Form struct {
	Fields url.Values

	page *Page
	node *html.Node
}

// Form returns the page's first form that has a field of this name.
func (p *Page) Form(field string) *Form {
	t := p.visitor.t
	t.Helper()
	document, err := html.Parse(strings.NewReader(p.Text))
	must(t, err)
	for node := range document.Descendants() {
		if isElement(node, "form") {
			if fields := fieldsOf(node); fields.Has(field) {
				return &Form{Fields: fields, page: p, node: node}
			}
		}
	}
	t.Fatalf("%s (%d) has no form with the field %s:\n%.3000s", p.URL, p.Status, field, p.Text)
	return nil
}

// fieldsOf leaves out buttons and check boxes.
func fieldsOf(form *html.Node) url.Values {
	fields := url.Values{}
	for node := range form.Descendants() {
		name, kind := attribute(node, "name"), attribute(node, "type")
		switch {
		case name == "":
		case isElement(node, "input") && kind != "submit" && kind != "checkbox":
			fields.Add(name, attribute(node, "value"))
		case isElement(node, "textarea") && node.FirstChild != nil:
			fields.Add(name, node.FirstChild.Data)
		case isElement(node, "textarea"):
			fields.Add(name, "")
		}
	}
	return fields
}

func isElement(node *html.Node, name string) bool {
	return node.Type == html.ElementNode && node.Data == name
}

func attribute(node *html.Node, name string) string {
	for _, attribute := range node.Attr {
		if attribute.Key == name {
			return attribute.Val
		}
	}
	return ""
}

// Submit posts the form, with what the visitor enters as pairs of name and value.
func (f *Form) Submit(entered ...string) *Page {
	visitor := f.page.visitor
	visitor.t.Helper()
	fields := maps.Clone(f.Fields)
	for pair := range slices.Chunk(entered, 2) {
		fields.Set(pair[0], pair[1])
	}
	action, err := f.page.URL.Parse(attribute(f.node, "action"))
	must(visitor.t, err)
	if attribute(f.node, "enctype") != "multipart/form-data" {
		return visitor.Post(action.String(), fields)
	}
	var body strings.Builder
	parts := multipart.NewWriter(&body)
	for name, values := range fields {
		for _, value := range values {
			must(visitor.t, parts.WriteField(name, value))
		}
	}
	must(visitor.t, parts.Close())
	return visitor.Send(http.MethodPost, action.String(), parts.FormDataContentType(), body.String())
}
