# SPDX-License-Identifier: Apache-2.0
"""Write a Grantry plugin in Python 3.9 or later: subclass `Plugin`, and pass the class to `serve`.

Test it with `Harness`, which needs no server. Times are Unix seconds, and durations are seconds.
"""

from __future__ import annotations

import json
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, ClassVar, Literal, TypeVar

__all__ = [
    "Allow",
    "Attribute",
    "ClaimsRequest",
    "Client",
    "Config",
    "Deny",
    "GrantRequest",
    "Harness",
    "Host",
    "Identity",
    "MintRequest",
    "Plugin",
    "PluginError",
    "User",
    "Verification",
    "serve",
]

_PARSE = -32700
_INVALID_REQUEST = -32600
_METHOD_NOT_FOUND = -32601
_INVALID_PARAMS = -32602
_INTERNAL = -32603

_T = TypeVar("_T")
_Object = dict[str, Any]


class PluginError(Exception):
    """An error with a JSON-RPC code. The operator sees the message, so keep secrets out of it."""

    def __init__(self, message: str, code: int = _INTERNAL) -> None:
        super().__init__(message)
        self.code = code


# What the server sends. Fields that may hold a credential are left out of `repr`.


@dataclass(frozen=True)
class Config:
    """The plugin's part of the server's config."""

    issuer: str
    settings: dict[str, Any]
    secrets: dict[str, str] = field(repr=False)


@dataclass(frozen=True)
class Client:
    """An authenticated client, with its allowed scopes and audience. A `public` one has no credential."""

    client_id: str
    public: bool
    scopes: list[str]
    audience: list[str]
    metadata: dict[str, Any]


@dataclass(frozen=True)
class User:
    """A user that Grantry knows."""

    sub: str
    username: str | None = None
    roles: list[str] = field(default_factory=list)
    claims: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Attribute:
    """A value that is kept on a grant."""

    name: str
    value: str = field(repr=False)
    readonly: bool = False
    sensitive: bool = False


@dataclass(frozen=True)
class GrantRequest:
    """A token request from a client that is allowed this grant type and these scopes."""

    grant_type: str
    client: Client
    parameters: dict[str, str] = field(repr=False)
    parameter_lists: dict[str, list[str]] = field(repr=False)
    scopes: list[str]
    resources: list[str]
    request_id: str
    ip: str | None
    now: int

    def parameter(self, name: str) -> str | None:
        """A parameter that was sent exactly once. An empty one is absent (RFC 6749, section 3.2)."""
        return self.parameters.get(name) or None


@dataclass(frozen=True)
class MintRequest:
    """A request to write an access token. The claims include a random `jti`."""

    format: str
    claims: dict[str, Any]
    client: Client


@dataclass(frozen=True)
class ClaimsRequest:
    """An access token that is about to be issued. A client's or a workload's has no `user`."""

    grant_type: str
    client: Client
    subject: str
    user: User | None
    attributes: list[Attribute]
    scopes: list[str]
    claims: dict[str, Any]


@dataclass(frozen=True)
class Verification:
    """The verdict on a JWT: its `claims` if it is valid, or else a `reason`. It is true only if valid."""

    valid: bool
    claims: dict[str, Any]
    reason: str

    def __bool__(self) -> bool:
        return self.valid


# What a plugin answers.


@dataclass(frozen=True)
class Identity:
    """A user from the plugin's own directory, whose `sub` is `<plugin>:<id>`."""

    id: str
    username: str | None = None
    roles: Sequence[str] | None = None
    claims: dict[str, Any] | None = None


@dataclass(frozen=True)
class Allow:
    """Issue a token: the client's own, unless `user`, `identity`, `subject` or `parent_token` is set.

    `scopes`, `audience` and `lifetime` can only narrow what the client is allowed.
    """

    user: str | None = None
    identity: Identity | None = None
    subject: str | None = None
    scopes: Sequence[str] | None = None
    audience: Sequence[str] | None = None
    lifetime: int | None = None
    claims: dict[str, Any] | None = None
    refresh_token: bool | None = None
    attributes: Sequence[Attribute] | None = None
    parent_token: str | None = field(default=None, repr=False)
    response: dict[str, Any] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Deny:
    """Refuse with status 400, and an OAuth error code or the plugin's own. The client sees every field."""

    error: str
    description: str | None = None
    response: dict[str, Any] | None = field(default=None, repr=False)


class Host:
    """The server's services. Use them only during the call that received them, and on its thread.

    Only `log` works while the plugin is being configured. A service that fails raises `PluginError`.
    """

    def __init__(self, call: Callable[[str, _Object], Any]) -> None:
        self._call = call

    def call(self, method: str, params: dict[str, Any]) -> Any:
        """Calls a service by name, and returns its result."""
        return self._call(method, params)

    def log(self, level: Literal["error", "warn", "info", "debug", "trace"], message: str) -> None:
        """Writes to the server's log."""
        self.call("log", {"level": level, "message": message})

    def inspect_token(self, token: str) -> dict[str, Any]:
        """The RFC 7662 result, plus `user` if the token has one. Check `active` first."""
        return dict(self.call("inspect_token", {"token": token}))

    def verify_jwt(
        self,
        token: str,
        *,
        issuer: str,
        audience: str | Sequence[str],
        jwks_uri: str | None = None,
        jwks: dict[str, Any] | None = None,
        ca_file: str | None = None,
        bearer_file: str | None = None,
    ) -> Verification:
        """Verifies another issuer's JWT. Without `jwks_uri` or `jwks`, its keys are discovered."""
        params = {"token": token, "issuer": issuer, "audience": audience}
        keys = _without_none(
            {"jwks_uri": jwks_uri, "jwks": jwks, "ca_file": ca_file, "bearer_file": bearer_file}
        )
        result = self.call("verify_jwt", {**params, **keys})
        return Verification(result["valid"] is True, result.get("claims") or {}, result.get("reason") or "")

    def check_password(self, username: str, password: str) -> User | None:
        """Returns the local user if the password is correct. Attempts are throttled as logins are."""
        return _user(self.call("check_password", {"username": username, "password": password}))

    def find_user(
        self, *, sub: str | None = None, username: str | None = None, email: str | None = None
    ) -> User | None:
        """Finds a user by exactly one of these. An email address must be verified and unique."""
        return _user(
            self.call("find_user", _without_none({"sub": sub, "username": username, "email": email}))
        )

    def kv_get(self, key: str) -> Any:
        """A stored value, or None. Values are private to the plugin, and shared by all replicas."""
        return self.call("kv_get", {"key": key})["value"]

    def kv_take(self, key: str) -> Any:
        """Removes a value and returns it, or None. Of several concurrent callers, only one gets it."""
        return self.call("kv_take", {"key": key})["value"]

    def kv_put(self, key: str, value: Any, *, ttl: int, if_absent: bool = False) -> bool:
        """Stores any JSON except null for `ttl` seconds, and returns whether it was stored."""
        params = {"key": key, "value": value, "ttl": ttl, "if_absent": if_absent}
        return self.call("kv_put", params)["stored"] is True

    def kv_increment(self, key: str, *, ttl: int) -> int:
        """Adds one atomically, and returns the count. `ttl` counts from the first increment."""
        return int(self.call("kv_increment", {"key": key, "ttl": ttl})["value"])


class Plugin:
    """Set the attributes, and override the methods that the plugin needs.

    Each worker process has an instance of its own, so keep shared state in the host's `kv_*` services.
    """

    name: ClassVar[str]
    version: ClassVar[str]
    grant_types: ClassVar[Sequence[str]] = ()
    token_formats: ClassVar[Sequence[str]] = ()
    #: A JSON Schema, against which the server checks the settings before it configures the plugin.
    settings_schema: ClassVar[dict[str, Any] | None] = None

    def __init__(self, config: Config, host: Host) -> None:
        """Configures the plugin. An exception fails the reload."""

    def grant(self, request: GrantRequest, host: Host) -> Allow | Deny:
        """Decides a token request. Return `Deny` to refuse it. After an exception, the client gets 500."""
        raise _method_not_found("grant")

    def mint(self, request: MintRequest, host: Host) -> str:
        """Writes an access token: printable ASCII without spaces, and unique to these claims."""
        raise _method_not_found("mint")

    def public_keys(self, format: str, host: Host) -> Any:
        """Returns the JSON that is served at `/plugins/{name}/keys/{format}`."""
        raise _method_not_found("public_keys")

    def claims(self, request: ClaimsRequest, host: Host) -> dict[str, Any] | Deny:
        """Adds claims to an access token, or refuses it. Overriding this offers the `claims` hook."""
        raise _method_not_found("claims")


def serve(plugin: type[Plugin]) -> None:
    """Answers the server until it closes standard input.

    From here on, whatever the process or its children print goes to standard error, and so to the log.
    """
    reader, writer = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as devnull:
        os.dup2(devnull.fileno(), 0)
    os.dup2(2, 1)
    # Earlier prints are still in the buffer, and must go to standard error too.
    sys.stdout.flush()
    sys.stdout = sys.stderr
    try:
        _Worker(plugin, reader, writer).run()
    except (BrokenPipeError, KeyboardInterrupt):
        # The server is gone, or was interrupted along with its workers.
        os._exit(0)


class Harness:
    """Runs a plugin without a server, passing JSON both ways. The plugin's exceptions reach the test.

    The settings are not checked against `settings_schema`; `grantry plugin test` does that.
    """

    def __init__(
        self,
        plugin: type[Plugin],
        settings: dict[str, Any] | None = None,
        secrets: dict[str, str] | None = None,
    ) -> None:
        #: The time that requests carry. Stored values also expire by it.
        self.now = 1_800_000_000
        #: The users that `find_user` and `check_password` know.
        self.users: list[User] = []
        #: The passwords for `check_password`, by username.
        self.passwords: dict[str, str] = {}
        #: Replaces services by name, as functions of the params. By default, no token or JWT is valid.
        self.services: dict[str, Callable[[dict[str, Any]], Any]] = {}
        #: Each level and message that was logged.
        self.logs: list[tuple[str, str]] = []
        self._stored: dict[str, tuple[Any, int]] = {}
        self._instance = _Instance(plugin)
        self.call("configure", {"issuer": "https://issuer.example", "settings": settings, "secrets": secrets})

    def call(self, method: str, params: dict[str, Any]) -> Any:
        """Sends a message, and returns its result."""
        return _through_json(self._instance.handle(method, _through_json(params), Host(self._serve)))

    def grant(self, parameters: dict[str, str], **fields: Any) -> Any:
        """Asks for the plugin's first grant type as the client `test`. `fields` replace the message's."""
        grant_type = next(iter(self._instance.plugin_class.grant_types), None)
        defaults = {"grant_type": grant_type, "client": {"client_id": "test"}, "now": self.now}
        return self.call("grant", {**defaults, "parameters": parameters, **fields})

    def _serve(self, method: str, params: _Object) -> Any:
        if method != "log" and self._instance.plugin is None:
            raise PluginError(f"{method} is refused until the plugin is configured", _INVALID_REQUEST)
        params = _through_json(params)
        if method in self.services:
            return _through_json(self.services[method](params))
        return _through_json(self._run_service(method, params))

    def _run_service(self, method: str, params: _Object) -> _Object:
        if method == "log":
            self.logs.append((params["level"], params["message"]))
            return {}
        if method == "inspect_token":
            return {"active": False}
        if method == "verify_jwt":
            return {"valid": False, "reason": "the harness trusts no issuer"}
        if method == "find_user":
            return {"user": self._find(params)}
        if method == "check_password":
            user = self._find({"username": params["username"]})
            if user and self.passwords.get(user.username or "") == params["password"]:
                return {"user": user}
            return {"user": None}
        if method in ("kv_get", "kv_take", "kv_put", "kv_increment"):
            return self._store(method, params)
        raise _method_not_found(method)

    def _find(self, params: _Object) -> User | None:
        if len(params) != 1:
            raise PluginError("give one of `sub`, `username` and `email`", _INVALID_PARAMS)

        def matches(user: User) -> bool:
            if "sub" in params:
                return bool(user.sub == params["sub"])
            if "username" in params:
                return user.username is not None and user.username.lower() == params["username"].lower()
            return user.claims.get("email_verified") is True and user.claims.get("email") == params["email"]

        found = [user for user in self.users if matches(user)]
        return found[0] if len(found) == 1 else None

    def _store(self, method: str, params: _Object) -> _Object:
        self._stored = {key: entry for key, entry in self._stored.items() if entry[1] > self.now}
        key = params["key"]
        value, expiry = self._stored.get(key, (None, 0))
        if method == "kv_take":
            self._stored.pop(key, None)
        if method in ("kv_get", "kv_take"):
            return {"value": value}
        if _read(params, "ttl", int) < 1:
            raise PluginError("`ttl` must be at least 1", _INVALID_PARAMS)
        if method == "kv_increment":
            self._stored[key] = ((value or 0) + 1, expiry or self.now + params["ttl"])
            return {"value": self._stored[key][0]}
        if params["value"] is None:
            raise PluginError("null cannot be stored", _INVALID_PARAMS)
        stored = value is None or not params.get("if_absent")
        if stored:
            self._stored[key] = (params["value"], self.now + params["ttl"])
        return {"stored": stored}


class _Instance:
    """Routes a message to the plugin's typed method."""

    def __init__(self, plugin_class: type[Plugin]) -> None:
        self.plugin_class = plugin_class
        self.plugin: Plugin | None = None

    def handle(self, method: str, params: Any, host: Host) -> Any:
        if method == "describe":
            return self._describe()
        if method not in ("grant", "claims", "mint", "public_keys", "configure"):
            raise _method_not_found(method)
        if not isinstance(params, dict):
            raise PluginError("the params must be an object", _INVALID_PARAMS)
        if method == "configure":
            if self.plugin is not None:
                raise PluginError("this instance is already configured", _INVALID_REQUEST)
            self.plugin = self.plugin_class(_config(params), host)
            return {}
        if self.plugin is None:
            raise PluginError(f"{method} came before configure", _INVALID_REQUEST)
        if method == "grant":
            return _decision(self.plugin.grant(_grant_request(params), host), "allow", Allow)
        if method == "claims":
            return _decision(self.plugin.claims(_claims_request(params), host), "claims", dict)
        format = _read(params, "format", str)
        if method == "public_keys":
            return self.plugin.public_keys(format, host)
        request = MintRequest(format, _read(params, "claims", dict), _client(params))
        return {"token": self.plugin.mint(request, host)}

    def _describe(self) -> _Object:
        cls = self.plugin_class
        if not (hasattr(cls, "name") and hasattr(cls, "version")):
            raise PluginError(f"{cls.__name__} must set `name` and `version`")
        description = {
            "name": cls.name,
            "version": cls.version,
            "grant_types": cls.grant_types,
            "token_formats": cls.token_formats,
            "hooks": [] if cls.claims is Plugin.claims else ["claims"],
            "settings_schema": cls.settings_schema,
        }
        return _without_none(description)


class _Worker:
    """Speaks JSON-RPC 2.0 with the server, one message per line."""

    def __init__(self, plugin_class: type[Plugin], reader: BinaryIO, writer: BinaryIO) -> None:
        self._instance = _Instance(plugin_class)
        self._reader = reader
        self._writer = writer
        self._host = Host(self._call_host)
        self._last_id = 0

    def run(self) -> None:
        for line in self._reader:
            if reply := self._reply(line):
                self._send(reply)

    def _reply(self, line: bytes) -> bytes | None:
        try:
            message = json.loads(line.decode())
        except (ValueError, RecursionError):
            return _error_line(None, PluginError("the line is not JSON", _PARSE))
        id = message.get("id") if isinstance(message, dict) else None
        id = id if isinstance(id, (int, str)) else None
        if not isinstance(message, dict) or not isinstance(message.get("method"), str):
            return _error_line(id, PluginError("the line is not a request", _INVALID_REQUEST))
        if "id" not in message:
            # JSON-RPC forbids answering a notification, and the contract has none to act on.
            return None
        try:
            result = self._instance.handle(message["method"], message.get("params"), self._host)
            return _line({"id": id, "result": result})
        except PluginError as error:
            return _error_line(id, error)
        except Exception as error:
            # The exception's text is left out, because it often quotes a value, which may be a password.
            kind = type(error).__name__
            frames = traceback.extract_tb(error.__traceback__)
            print("Traceback:\n", *frames.format(), kind, sep="", file=sys.stderr)
            place = f"{os.path.basename(frames[-1].filename)}:{frames[-1].lineno}"
            return _error_line(id, PluginError(f"{kind} at {place}"))

    def _call_host(self, method: str, params: _Object) -> Any:
        self._last_id += 1
        self._send(_line({"id": self._last_id, "method": method, "params": params}))
        line = self._reader.readline()
        if not line:
            raise SystemExit(0)
        reply = json.loads(line)
        if reply.get("id") != self._last_id or "method" in reply:
            raise SystemExit(f"the server did not answer {method}")
        if "error" in reply:
            # Drop the code: in our reply it would mean that the server's request was invalid.
            raise PluginError(f"{method}: {reply['error']['message']}")
        return reply["result"]

    def _send(self, line: bytes) -> None:
        self._writer.write(line)
        self._writer.flush()


def _method_not_found(method: str) -> PluginError:
    return PluginError(f"method not found: {method}", _METHOD_NOT_FOUND)


def _read(source: Any, name: str, kind: type[_T], default: _T | None = None) -> _T:
    """Reads a field, which is required unless it has a default. Null counts as absent."""
    value = source.get(name) if isinstance(source, dict) else None
    if value is None:
        value = default
    if type(value) is not kind:
        raise PluginError(f"invalid params: `{name}` must be of type {kind.__name__}", _INVALID_PARAMS)
    return value


def _config(params: _Object) -> Config:
    settings = _read(params, "settings", dict, {})
    secrets = _read(params, "secrets", dict, {})
    return Config(_read(params, "issuer", str), settings, secrets)


def _client(params: _Object) -> Client:
    client = _read(params, "client", dict)
    return Client(
        _read(client, "client_id", str),
        _read(client, "public", bool, False),
        _read(client, "scopes", list, []),
        _read(client, "audience", list, []),
        _read(client, "metadata", dict, {}),
    )


def _user(source: _Object) -> User | None:
    user = source.get("user")
    if user is None:
        return None
    sub = _read(user, "sub", str)
    return User(sub, user.get("username"), _read(user, "roles", list, []), _read(user, "claims", dict, {}))


def _grant_request(params: _Object) -> GrantRequest:
    parameters = _read(params, "parameters", dict, {})
    request = _read(params, "request", dict, {})
    if not all(isinstance(value, str) for value in parameters.values()):
        raise PluginError("invalid params: `parameters` must hold strings", _INVALID_PARAMS)
    return GrantRequest(
        _read(params, "grant_type", str),
        _client(params),
        parameters,
        _read(params, "parameter_lists", dict, {}),
        _read(params, "scopes", list, []),
        _read(params, "resources", list, []),
        _read(request, "id", str, ""),
        _read(request, "ip", str, "") or None,
        _read(params, "now", int),
    )


def _attribute(entry: Any) -> Attribute:
    readonly = _read(entry, "readonly", bool, False)
    sensitive = _read(entry, "sensitive", bool, False)
    return Attribute(_read(entry, "name", str), _read(entry, "value", str), readonly, sensitive)


def _claims_request(params: _Object) -> ClaimsRequest:
    return ClaimsRequest(
        _read(params, "grant_type", str),
        _client(params),
        _read(params, "subject", str),
        _user(params),
        [_attribute(entry) for entry in _read(params, "attributes", list, [])],
        _read(params, "scopes", list, []),
        _read(params, "claims", dict, {}),
    )


def _decision(answer: object, name: str, kind: type) -> _Object:
    if isinstance(answer, Deny):
        return {"deny": answer}
    if not isinstance(answer, kind):
        raise PluginError(f"the plugin returned {type(answer).__name__}, not {kind.__name__} or Deny")
    return {name: answer}


def _without_none(fields: Mapping[str, Any]) -> _Object:
    return {name: value for name, value in fields.items() if value is not None}


def _fields(value: object) -> _Object:
    if not isinstance(value, (Allow, Deny, Identity, Attribute, User)):
        raise PluginError(f"a value of type {type(value).__name__} is not JSON")
    return _without_none(vars(value))


_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_fields).encode


def _through_json(value: Any) -> Any:
    return json.loads(_encode(value))


def _line(message: _Object) -> bytes:
    return (_encode({"jsonrpc": "2.0", **message}) + "\n").encode()


def _error_line(id: int | str | None, error: PluginError) -> bytes:
    return _line({"id": id, "error": {"code": error.code, "message": str(error)}})
