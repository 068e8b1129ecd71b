//! Registers clients through dynamic registration, and sends requests as those clients.

use super::*;

/// Registration is open, and so are the scopes `tools` and `files`. `settings` go under `server.registration`.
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

pub fn register(server: &Server, metadata: Value) -> Reply {
    Api::anonymous(server).send("POST", "/register", metadata)
}

#[track_caller]
pub fn register_ok(server: &Server, metadata: Value) -> Value {
    let reply = register(server, metadata);
    assert_eq!(reply.status, 201, "{}", reply.body);
    reply.json()
}

/// Registers a client that signs users in, and gives the reply.
#[track_caller]
pub fn register_web_client(server: &Server) -> Value {
    register_ok(server, json!({"redirect_uris": [CALLBACK]}))
}

/// Calls the APIs with a registration's access token, and gives the path of the registration too.
pub fn registration_api<'s>(server: &'s Server, registered: &Value) -> (Api<'s>, String) {
    let api = Api::bearer(server, text(&registered["registration_access_token"]));
    (api, format!("/register/{}", text(&registered["client_id"])))
}

/// Posts as a client that registered itself with a secret.
pub fn post_as_registered(server: &Server, client: &Value, path: &str, form: &[(&str, &str)]) -> Reply {
    let (id, secret) = (text(&client["client_id"]), text(&client["client_secret"]));
    server.post(path).basic_auth(id, Some(secret)).form(form).reply()
}
