//! Plugins: loading them, calling them, and the services that the host offers them.
//!
//! Most tests use the *scripted plugin*, `fixtures/scripted_plugin.c`, which takes its behaviour from the parameters of
//! each token request.

mod allow;
mod bundled;
mod bundled_defaults;
mod calls;
mod claims_hook;
mod commands;
mod files;
mod host_services;
mod loading;
mod parent_token;
mod swap;
mod verify_jwt;
mod workers;
mod workloads;

use std::ops::Deref;

use crate::harness::*;

/// Declares the client `app` and the users alice and bob. A test may append keys to the client.
const BASE_CONFIG: &str = "
scopes: [{name: read}, {name: write}, {name: pay, roles: [finance]}, {name: once, usage_limit: 1}]
users:
  - username: alice
    password: alice-password
    roles: [admin, finance]
    claims: {name: Alice, email: Alice@example.com, email_verified: true}
  - {username: bob, id: user-2, password: bob-password, claims: {email: bob@example.com}}
clients:
  - client_id: app
    secret: app-secret
    grant_types: [scripted, client_credentials, password, refresh_token]
    scopes: [openid, profile, groups, read, write, pay, once, grantry.admin]
    default_scopes: [read]
    audience: [https://a.example, https://b.example]
    grant_attributes: [{name: given, value: by the client}, {name: device, value: unknown}]
    allow_introspection: true
";

/// The plugin keys for the three transports: a library in the server, a library in workers, and a program.
const IN_PROCESS: &str = "library: ../lib/scripted";
const ISOLATED: &str = "library: ../lib/scripted, isolation: process";
const COMMAND: &str = "command: [../lib/scripted]";

/// A server with the client `app`, the users alice and bob, and the scripted plugin in `config/plugins.yaml`.
struct PluginServer {
    server: Server,
    env: TestEnv,
}

impl Deref for PluginServer {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl PluginServer {
    /// Creates the environment and builds the scripted plugin. `keys` are the plugin's config keys, in YAML
    /// flow style.
    fn new_env(keys: &str) -> TestEnv {
        let env = TestEnv::new(BASE_CONFIG);
        Self::configure(&env, keys);
        build_scripted_plugin(&env, if keys.contains("command:") { &["COMMAND"] } else { &[] });
        env
    }

    /// Writes the plugin's entry. It serves the grant type `scripted` unless `keys` sets `grant_types`.
    fn configure(env: &TestEnv, keys: &str) {
        let grant_types = if keys.contains("grant_types") { "" } else { "grant_types: [scripted], " };
        env.write("config/plugins.yaml", format!("plugins:\n  - {{name: scripted, {grant_types}{keys}}}\n"));
    }

    /// Starts a server on `env`.
    fn on(env: TestEnv) -> Self {
        Self { server: env.serve(), env }
    }

    /// Starts a server whose plugin has the config keys `keys`.
    fn new(keys: &str) -> Self {
        Self::on(Self::new_env(keys))
    }

    /// Requests a token from the scripted plugin's grant, with the extra parameters `more`.
    fn grant(&self, more: &[(&str, &str)]) -> Reply {
        grant(self, more)
    }

    /// Requests a token, and makes the scripted plugin answer with this `allow` decision.
    fn allow(&self, allow: Value) -> Reply {
        self.grant(&[("reply", &encode_result(json!({"allow": allow})))])
    }

    /// Makes the scripted plugin call a host service, and returns the host's whole reply.
    fn call_host(&self, method: &str, params: Value) -> Value {
        call_host(self, method, params)
    }

    /// Uses the refresh token of a token response.
    fn refresh(&self, tokens: &Value) -> Reply {
        let token = tokens["refresh_token"].as_str().unwrap();
        self.post_as("app", "/token", &[("grant_type", "refresh_token"), ("refresh_token", token)])
    }

    /// Introspects the access token of a token response.
    fn introspect_tokens(&self, tokens: &Value) -> Value {
        self.introspect("app", tokens["access_token"].as_str().unwrap())
    }
}

/// Like [`PluginServer::grant`], for any server.
fn grant(server: &Server, more: &[(&str, &str)]) -> Reply {
    server.post_as("app", "/token", &[&[("grant_type", "scripted")], more].concat())
}

/// Like [`PluginServer::call_host`], for any server.
fn call_host(server: &Server, method: &str, params: Value) -> Value {
    grant(server, &[("ask", method), ("with", &hex::encode(params.to_string()))]).ok()["answer"].take()
}

/// Wraps `result` in a plugin reply, and encodes that in hex for the scripted plugin's `reply` parameter.
fn encode_result(result: Value) -> String {
    hex::encode(json!({"result": result}).to_string())
}

/// Reads a property of a process: the field `in_proc` of `/proc` on Linux, and elsewhere the column `in_ps`
/// of `ps`.
fn process_status(pid: &str, in_proc: &str, in_ps: &str) -> Option<String> {
    let text = if cfg!(target_os = "linux") {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
        status.split_once(&format!("{in_proc}:"))?.1.to_owned()
    } else {
        let ps = std::process::Command::new("ps").args(["-o", &format!("{in_ps}="), "-p", pid]).output();
        String::from_utf8(ps.unwrap().stdout).unwrap()
    };
    text.split_whitespace().next().map(str::to_owned)
}
