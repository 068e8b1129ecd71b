//! Plugins: loading them, calling them, and the services that the host offers them.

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

/// The three ways to run the scripted plugin.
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
    /// `keys` are the plugin's, in flow style.
    fn new_env(keys: &str) -> TestEnv {
        let env = TestEnv::new(BASE_CONFIG);
        Self::configure(&env, keys);
        build_scripted_plugin(&env, if keys.contains("command:") { &["COMMAND"] } else { &[] });
        env
    }

    fn configure(env: &TestEnv, keys: &str) {
        let grant_types = if keys.contains("grant_types") { "" } else { "grant_types: [scripted], " };
        env.write("config/plugins.yaml", format!("plugins:\n  - {{name: scripted, {grant_types}{keys}}}\n"));
    }

    fn on(env: TestEnv) -> Self {
        Self { server: env.serve(), env }
    }

    fn new(keys: &str) -> Self {
        Self::on(Self::new_env(keys))
    }

    fn grant(&self, more: &[(&str, &str)]) -> Reply {
        grant(self, more)
    }

    fn allow(&self, allow: Value) -> Reply {
        self.grant(&[("reply", &encode_result(json!({"allow": allow})))])
    }

    /// The host's whole answer.
    fn call_host(&self, method: &str, params: Value) -> Value {
        call_host(self, method, params)
    }

    fn refresh(&self, tokens: &Value) -> Reply {
        let token = tokens["refresh_token"].as_str().unwrap();
        self.post_as("app", "/token", &[("grant_type", "refresh_token"), ("refresh_token", token)])
    }

    fn introspect_tokens(&self, tokens: &Value) -> Value {
        self.introspect("app", tokens["access_token"].as_str().unwrap())
    }
}

fn grant(server: &Server, more: &[(&str, &str)]) -> Reply {
    server.post_as("app", "/token", &[&[("grant_type", "scripted")], more].concat())
}

fn call_host(server: &Server, method: &str, params: Value) -> Value {
    grant(server, &[("ask", method), ("with", &hex::encode(params.to_string()))]).ok()["answer"].take()
}

/// As the scripted plugin takes it.
fn encode_result(result: Value) -> String {
    hex::encode(json!({"result": result}).to_string())
}

/// By its name in Linux's `/proc`, which needs no tool, or else by its name in `ps`.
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
