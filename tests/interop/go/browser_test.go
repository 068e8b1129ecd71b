// A minimal browser that signs in and consents on Grantry's pages.

package interop

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// Nothing listens here: the browser stops at the redirect.
const redirectURI = "http://127.0.0.1:3000/callback"

// authorize plays a user who signs in and consents, and returns the query that the application gets.
func authorize(t *testing.T, address, username, password string) url.Values {
	t.Helper()
	jar, err := cookiejar.New(nil)
	check(t, err)
	browser := &http.Client{Jar: jar, Timeout: timeout}
	browser.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		if strings.HasPrefix(next.URL.String(), redirectURI) {
			return http.ErrUseLastResponse
		}
		return nil
	}

	login, err := browser.Get(address)
	check(t, err)
	consent := submit(t, browser, login, map[string]string{"username": username, "password": password})
	redirect := submit(t, browser, consent, nil)
	defer redirect.Body.Close()
	callback, err := redirect.Location()
	check(t, err)
	return callback.Query()
}

// submit types into the page's form and presses Enter, which chooses the first button.
func submit(t *testing.T, browser *http.Client, page *http.Response, typed map[string]string) *http.Response {
	t.Helper()
	defer page.Body.Close()
	document, err := html.Parse(page.Body)
	check(t, err)
	form := first(document, "form")
	if page.StatusCode != http.StatusOK || form == nil {
		t.Fatalf("expected a form at %s, which gave %s", page.Request.URL, page.Status)
	}

	fields := url.Values{}
	button := first(form, "button")
	for node := range form.Descendants() {
		field := attributes(node)
		_, checked := field["checked"]
		_, disabled := field["disabled"]
		isSent := node == button || node.Data == "input" && (checked || field["type"] != "checkbox")
		if !isSent || disabled || field["name"] == "" {
			continue
		}
		value, isTyped := typed[field["name"]]
		if !isTyped {
			value = field["value"]
		}
		fields.Add(field["name"], value)
	}

	action, err := page.Request.URL.Parse(attributes(form)["action"])
	check(t, err)
	next, err := browser.PostForm(action.String(), fields)
	check(t, err)
	return next
}

func first(parent *html.Node, tag string) *html.Node {
	for node := range parent.Descendants() {
		if node.Type == html.ElementNode && node.Data == tag {
			return node
		}
	}
	return nil
}

func attributes(node *html.Node) map[string]string {
	all := map[string]string{}
	for _, attribute := range node.Attr {
		all[attribute.Key] = attribute.Val
	}
	return all
}
