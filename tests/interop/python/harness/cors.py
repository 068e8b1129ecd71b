"""Shared tests of a proxy's CORS handling, which lets a page call an API on another origin (Fetch, 3.3)."""

import pytest

PAGE = "https://app.example.com"
PREFLIGHT = {
    "Origin": PAGE,
    "Access-Control-Request-Method": "DELETE",
    "Access-Control-Request-Headers": "authorization,content-type",
}


def listed(response, name):
    return {item.strip().lower() for item in response.headers[f"Access-Control-{name}"].split(",")}


class Checks:
    """A subclass provides the fixtures `call` and `token`.

    Its backend must answer every request with a body.
    """

    def test_the_proxy_answers_the_preflight(self, call):
        response = call("OPTIONS", headers=PREFLIGHT)
        assert response.status_code in (200, 204)
        assert response.headers["Access-Control-Allow-Origin"] == PAGE
        assert "delete" in listed(response, "Allow-Methods")
        assert {"authorization", "content-type"} <= listed(response, "Allow-Headers")
        assert response.content == b""

    def test_it_reads_the_answer(self, call, token):
        response = call(headers={"Origin": PAGE, "Authorization": f"Bearer {token}"})
        assert response.status_code == 200
        assert response.headers["Access-Control-Allow-Origin"] == PAGE
        assert "Origin" in response.headers["Vary"]

    def test_it_reads_the_challenge(self, call):
        response = call(headers={"Origin": PAGE, "Authorization": "Bearer expired"})
        assert response.status_code == 401
        assert response.headers["Access-Control-Allow-Origin"] == PAGE
        assert "www-authenticate" in listed(response, "Expose-Headers")

    @pytest.mark.parametrize("origin", ["https://other.example", f"{PAGE}.other.example", "null"])
    def test_an_origin_that_is_not_listed_gets_no_permission(self, call, token, origin):
        preflight = call("OPTIONS", headers=PREFLIGHT | {"Origin": origin})
        assert "Access-Control-Allow-Origin" not in preflight.headers
        assert preflight.content == b""
        answer = call(headers={"Origin": origin, "Authorization": f"Bearer {token}"})
        assert "Access-Control-Allow-Origin" not in answer.headers

    @pytest.mark.parametrize(
        ("method", "headers"),
        [
            ("OPTIONS", {}),
            ("OPTIONS", {"Origin": PAGE}),
            ("GET", PREFLIGHT),
            ("POST", PREFLIGHT | {"X-Forwarded-Method": "OPTIONS", "X-HTTP-Method-Override": "OPTIONS"}),
        ],
    )
    def test_what_only_resembles_a_preflight_needs_credentials(self, call, method, headers):
        assert call(method, headers=headers).status_code == 401
