"""Each request that the pages of /admin and /account make, on a large server.

The export and the import are left out: their time follows their size.
"""

import time
from collections import defaultdict
from statistics import median
from urllib.parse import quote

from harness.client import Client, Reply, basic
from harness.context import wait_until
from support import fixtures, tables, workloads
from support.bench import Bench, print_table
from support.grantry import Grantry
from support.user import User

CLIENTS, TOKENS, GRANTS, EVENTS, REFUSALS = 100_000, 1_000_000, 100_000, 100_000, 10_000
OWN_GRANTS = 20
MAX_MILLISECONDS = 200
PAGE = "limit=51"
LISTS = ("clients", "scopes", "whitelist", "blacklist", "users", "refusals", "audit")
_OPEN_REGISTRATION = {"GRANTRY_SERVER__REGISTRATION__MODE": "open"}


class Admin:
    """Sends an admin's requests, and records their times by request template."""

    def __init__(self, server: Grantry, user: User) -> None:
        self.milliseconds: dict[str, list[float]] = defaultdict(list)
        self._client = Client(server.port)
        self._headers = user.cookie() | {"X-Requested-With": "fetch", "Origin": server.origin}

    def call(self, request: str, body: object = None, token: str = "", **parts: object) -> Reply:
        """Sends a request such as `GET /api/clients/{id}`, with `parts` filling its placeholders."""
        method, path = request.format(**{key: quote(str(value), "") for key, value in parts.items()}).split()
        headers = self._headers | ({"Authorization": f"Bearer {token}"} if token else {})
        started = time.perf_counter()
        reply = self._client.call(method, path, body, headers)
        self.milliseconds[request].append((time.perf_counter() - started) * 1e3)
        if not 200 <= reply.status < 300:
            raise RuntimeError(f"{request} failed: {reply}")
        return reply


def run(bench: Bench) -> None:
    with Grantry(bench.release, None, fixtures.files(), _OPEN_REGISTRATION) as server:
        alice = User(server, "alice", server.password("alice"))
        _fill(server)
        admin = Admin(server, alice)
        for _ in range(bench.rounds):
            _lists(admin)
            _clients(admin)
            _entries(admin)
            _users(admin, workloads.token(server, fixtures.OPAQUE))
            _account(admin, server)
    print(
        f"On SQLite, with {CLIENTS:,} clients, {TOKENS:,} tokens, {GRANTS:,} grants, {EVENTS:,} audit events"
    )
    print(f"and {REFUSALS:,} refusals. Half of the tokens are one client's.\n")
    rows = []
    for request, times in sorted(admin.milliseconds.items(), key=lambda item: -max(item[1])):
        is_met = max(times) <= MAX_MILLISECONDS
        what, *verdict = bench.judge(f"`{request}`", f"{max(times):.1f} ms", f"{MAX_MILLISECONDS} ms", is_met)
        rows.append([what, f"{median(times):.1f} ms", *verdict])
    print_table(["Request", "Median", "Slowest", "Target"], rows)


def _fill(server: Grantry) -> None:
    """Fills the database. Other users' grants own half of the tokens, so queries must filter them out."""
    workloads.token(server, fixtures.OPAQUE)
    User(server, fixtures.USERS[0]).authorize()
    server.post("/token", workloads.CLIENT_CREDENTIALS, basic(fixtures.ES256, "wrong"))
    with tables.transaction(server) as database:
        wait_until(
            lambda: database.execute("SELECT count(*) FROM refusals").fetchone()[0], "the refusal's row"
        )
    server.stop()
    with tables.transaction(server) as database:
        (grant,) = database.execute("SELECT max(id) FROM grants").fetchone()
        other_users = {
            "id": f"{grant} + n",
            "user_sub": "'other-user-' || n",
            "public_id": "hex(randomblob(16))",
        }
        tables.copy_row(database, "grants", f"id = {grant}", GRANTS, approval="NULL", **other_users)
        tables.copy_token(database, "grant_id IS NULL", TOKENS // 2)
        model = f"grant_id = {grant} AND kind = 'access'"
        tables.copy_token(database, model, TOKENS // 2, grant_id=f"{grant} + 1 + n % {GRANTS}")
        tables.copy_row(database, "audit_events", "true", EVENTS, logged="true")
        tables.copy_row(database, "refusals", "true", REFUSALS - 1)
    for path, text in fixtures.many_client_files(CLIENTS).items():
        server.write(path, text)
    # Let the files age, because the server rereads files that were modified very recently.
    time.sleep(3)
    server.start()


def _lists(admin: Admin) -> None:
    for path in ("/admin", "/api/status", "/api/activity", "/api/keys", "/.well-known/openid-configuration"):
        admin.call(f"GET {path}")
    for name in LISTS:
        page = admin.call(f"GET /api/{name}?{PAGE}").json()
        admin.call(f"GET /api/{name}?{PAGE}&q=no-such-thing")
        if len(page) > 50:
            onward = "before" if name in ("refusals", "audit") else "after"
            admin.call(
                f"GET /api/{name}?{PAGE}&{onward}={{id}}", id=page[-1]["sub" if name == "users" else "id"]
            )


def _clients(admin: Admin) -> None:
    admin.call(f"GET /api/clients?{PAGE}&q=client-{CLIENTS - 1}")
    for client_id in (fixtures.OPAQUE, fixtures.APP):
        found = admin.call(f"GET /api/clients?{PAGE}&q={{name}}", name=client_id).json()
        (number,) = (item["id"] for item in found if item["clientId"] == client_id)
        for part in ("", "/usage", "/config"):
            admin.call(f"GET /api/clients/{{id}}{part}", id=number)
        admin.call("GET /api/refusals?limit=5&client_id={name}", name=client_id)
    document = {"grantTypes": ["client_credentials"], "scope": [fixtures.SCOPE], "generateSecret": True}
    created = admin.call("POST /api/clients", document).json()
    admin.call("PUT /api/clients/{id}", created | {"clientName": "Renamed"}, id=created["id"])
    for action in ("disable", "enable", "revoke-tokens"):
        admin.call(f"POST /api/clients/{{id}}/{action}", id=created["id"])
    admin.call("DELETE /api/clients/{id}", id=created["id"])


def _entries(admin: Admin) -> None:
    for name, document in {
        "scopes": {"value": "made:here"},
        "whitelist": {"clientId": "web", "allowedScopes": ["openid"]},
        "blacklist": {"uri": "https://bad.example/"},
    }.items():
        created = admin.call(f"POST /api/{name}", document).json()
        for request in (f"GET /api/{name}/{{id}}", f"GET /api/{name}/{{id}}/config"):
            admin.call(request, id=created["id"])
        admin.call(f"PUT /api/{name}/{{id}}", created, id=created["id"])
        admin.call(f"DELETE /api/{name}/{{id}}", id=created["id"])


def _users(admin: Admin, token: str) -> None:
    for part in ("", "/config"):
        admin.call(f"GET /api/users/{{sub}}{part}", sub=fixtures.USERS[0])
    for action in ("disable", "enable", "revoke-tokens"):
        admin.call(f"POST /api/users/{{sub}}/{action}", sub=fixtures.USERS[0])
    for action in ("inspect", "revoke"):
        admin.call(f"POST /api/tokens/{action}", {"token": token})


def _account(admin: Admin, server: Grantry) -> None:
    """Sends the account page's requests, about a second session that is then signed out."""
    earlier_sids = {session["sid"] for session in admin.call("GET /api/sessions").json()}
    alice = User(server, "alice", server.password("alice"))
    for _ in range(OWN_GRANTS):
        alice.authorize()
    admin.call("GET /account")
    admin.call("GET /api/applications")
    listed = {
        name: admin.call(f"GET /api/{name}").json()
        for name in ("grants", "approved", "tokens/refresh", "tokens/access")
    }
    listed["grants"] = listed["grants"]["grants"]
    admin.call("PUT /api/grants/{id}", {"isEnabled": False}, id=listed["grants"][0]["id"])
    # Take each item from a different grant, since revoking a grant also revokes its tokens.
    for index, name in enumerate(("tokens/access", "tokens/refresh", "grants")):
        admin.call(f"DELETE /api/{name}/{{id}}", id=listed[name][OWN_GRANTS // 4 * (index + 1)]["id"])
    admin.call("DELETE /api/approved/{id}", id=listed["approved"][0]["id"])
    admin.call("DELETE /api/applications/{name}", name=fixtures.APP)
    (sid,) = {session["sid"] for session in admin.call("GET /api/sessions").json()} - earlier_sids
    admin.call("DELETE /api/sessions/{sid}", sid=sid)
    created = admin.call("POST /register", {"redirect_uris": [fixtures.CALLBACK]})
    for method, body in [("GET", None), ("PUT", created.json()), ("DELETE", None)]:
        admin.call(
            f"{method} /register/{{id}}", body, created["registration_access_token"], id=created["client_id"]
        )
