//! Registers clients through dynamic registration, and sends requests as those clients.

use super::*;

/// Starts a server with open registration, where any client may have the scopes `tools` and `files`. `settings`
/// contains further keys of `server.registration`, in flow style.
pub fn open_registration_server(settings: &str) -> LoginServer {
    let config = format!(
        "
server: {{registration: {{mode: open, {settings}}}}}
scopes:
  - {{name: tools, audience: 'https://mcp.example', dynamic_registration: true}}
  - {{name: files, dynamic_registration: true}}
"
    );
    LoginServer::with_apis(json!({"scopes": "openid profile read files"}), &config)
}

/// Posts client metadata to `/register` without credentials.
pub fn register(server: &Server, metadata: Value) -> Reply {
    Api::anonymous(server).send("POST", "/register", metadata)
}

/// Registers a client, asserts a 201, and returns the registration response.
#[track_caller]
pub fn register_ok(server: &Server, metadata: Value) -> Value {
    let reply = register(server, metadata);
    assert_eq!(reply.status, 201, "{}", reply.body);
    reply.json()
}

/// Registers a client for the code flow, and returns the registration response.
#[track_caller]
pub fn register_web_client(server: &Server) -> Value {
    register_ok(server, json!({"redirect_uris": [CALLBACK]}))
}

/// A caller with the registration access token of a registration response, and the registration's path.
pub fn registration_api<'s>(server: &'s Server, registered: &Value) -> (Api<'s>, String) {
    let api = Api::bearer(server, text(&registered["registration_access_token"]));
    (api, format!("/register/{}", text(&registered["client_id"])))
}

/// Posts a form with the id and secret of a registration response.
pub fn post_as_registered(server: &Server, client: &Value, path: &str, form: &[(&str, &str)]) -> Reply {
    let (id, secret) = (text(&client["client_id"]), text(&client["client_secret"]));
    server.post(path).basic_auth(id, Some(secret)).form(form).reply()
}
