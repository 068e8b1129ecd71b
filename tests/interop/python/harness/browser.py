"""A minimal browser that keeps cookies, follows redirects and submits the forms of the pages."""

from urllib.parse import urljoin

import requests
from bs4 import BeautifulSoup

from harness.server import TIMEOUT


class Browser(requests.Session):
    def visit(self, url, method="GET", data=None):
        self.response = self.request(method, url, data=data, timeout=TIMEOUT)
        self.page = BeautifulSoup(self.response.text, "html.parser")

    def follow(self, label):
        self.visit(urljoin(self.response.url, self._labelled("a", label)["href"]))

    def fill(self, name, value):
        self.page.find("input", attrs={"name": name})["value"] = value

    def untick(self, value):
        del self.page.find("input", type="checkbox", value=value)["checked"]

    def press(self, label):
        button = self._labelled("button", label)
        form = button.find_parent("form")
        fields = form.select("input:not([disabled]):is(:not([type=checkbox]), [checked])")
        data = [(field["name"], field.get("value", "")) for field in [*fields, button] if field.get("name")]
        self.visit(urljoin(self.response.url, form["action"]), form["method"], data)

    def log_in(self, username, password):
        self.fill("username", username)
        self.fill("password", password)
        self.press("Sign in")

    def text(self, selector):
        element = self.page.select_one(selector)
        assert element, f"no {selector} at {self.response.url}:\n{self.response.text}"
        return element.get_text()

    def _labelled(self, tag, label):
        element = self.page.find(tag, string=label)
        assert element, f"no {label!r} at {self.response.url}:\n{self.response.text}"
        return element
