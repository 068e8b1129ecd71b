"""A minimal browser that keeps cookies and submits the forms of Grantry's pages."""

from html.parser import HTMLParser
from http.cookies import SimpleCookie
from urllib.parse import parse_qsl, urlencode, urlsplit

from harness.client import Client, Reply


class _Form(HTMLParser):
    """The method, action and enabled inputs of the form in an HTML page."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.method, self.action = "", ""
        self.fields: list[tuple[str, str]] = []
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        keys = {name: value or "" for name, value in attrs}
        if tag == "form":
            self.method, self.action = keys["method"], keys["action"]
        elif tag == "input" and "disabled" not in keys:
            self.fields.append((keys["name"], keys.get("value", "")))


class Browser:
    """Follows redirects within `origin`, and stops at one that leaves it."""

    def __init__(self, client: Client, origin: str) -> None:
        self._client, self._origin = client, origin
        self._cookies: dict[str, str] = {}
        self.cookie_history: list[tuple[str, str]] = []

    def open_url(self, url: str, query: dict[str, str] | None = None) -> None:
        path = url.removeprefix(self._origin) + (f"?{urlencode(query)}" if query else "")
        self._receive(self._client.get(path, self._headers()))

    def submit(self, **typed: str) -> None:
        """Submits the current page's form, with `typed` replacing the values of those fields."""
        form = _Form(self.page.body.decode())
        if not form.method:
            raise LookupError(f"there is no form in {self.page}")
        fields = [field for field in form.fields if field[0] not in typed] + [*typed.items()]
        if form.method == "get":
            return self.open_url(form.action, dict(fields))
        headers = self._headers() | {"Origin": self._origin}
        self._receive(self._client.post(form.action.removeprefix(self._origin), fields, headers))

    def callback(self) -> dict[str, str]:
        """Returns the query parameters of the redirect to the client."""
        return dict(parse_qsl(urlsplit(self.page.headers["Location"]).query))

    def _headers(self) -> dict[str, str]:
        return {"Cookie": "; ".join(f"{name}={value}" for name, value in self._cookies.items() if value)}

    def _receive(self, reply: Reply) -> None:
        self.page = reply
        for line in reply.headers.get_all("Set-Cookie", []):
            for name, cookie in SimpleCookie(line).items():
                self._cookies[name] = cookie.value
                if cookie.value:
                    self.cookie_history.append((name, cookie.value))
        location = reply.headers.get("Location", "")
        if location.startswith(("/", f"{self._origin}/")):
            self.open_url(location)
