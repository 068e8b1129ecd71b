//! A test that could never pass, or never fail, is an error.

use std::collections::HashMap;

use crate::{
    config::{
        ConfigTree, Expectation, PluginEntry, SourceLocation, TestEntry, TestRequest, TestUser, delegation,
    },
    model::{JsonObject, LOCAL_PROVIDER, OPENID, fold_username, grant_type},
    policy::{Catalog, Violation, check_name, check_scope_names, suggest_one_of},
};

/// What the endpoints answer without a plugin.
const ERRORS: [&str; 15] = [
    "access_denied",
    "consent_required",
    "invalid_client",
    "invalid_grant",
    "invalid_request",
    "invalid_request_object",
    "invalid_request_uri",
    "invalid_scope",
    "invalid_target",
    "login_required",
    "registration_not_supported",
    "unauthorized_client",
    "unmet_authentication_requirements",
    "unsupported_grant_type",
    "unsupported_response_type",
];
/// With the first three a test could speak for another client; the others have keys of their own.
const RUNNER_PARAMETERS: [&str; 6] =
    ["client_id", "client_secret", "client_assertion", "grant_type", "scope", "resource"];

/// The keys of a request, for placing a finding.
struct RequestFields {
    client: &'static str,
    user: &'static str,
    parameters: &'static str,
}

const TOKEN: RequestFields =
    RequestFields { client: "token.client", user: "token.user", parameters: "token.parameters" };
const AUTHORIZE: RequestFields =
    RequestFields { client: "authorize.client", user: "authorize.user", parameters: "authorize.parameters" };

struct TestChecker<'t> {
    catalog: &'t Catalog<'t>,
    clients: HashMap<&'t str, &'t SourceLocation>,
    /// By the folded name.
    users: HashMap<String, &'t str>,
    providers: Vec<&'t str>,
    plugins: Vec<&'t PluginEntry>,
}

pub fn check<'t>(tree: &'t ConfigTree, catalog: &Catalog<'_>) -> Vec<(&'t SourceLocation, Vec<Violation>)> {
    let usernames = tree.users.iter().map(|entry| entry.value.user.username.as_str());
    let known = TestChecker {
        catalog,
        clients: tree
            .clients
            .iter()
            .map(|one| (one.value.client.client_id.as_str(), &one.location))
            .collect(),
        users: usernames.map(|name| (fold_username(name), name)).collect(),
        providers: tree.providers.iter().map(|entry| entry.value.provider.id.as_str()).collect(),
        plugins: tree.plugins.iter().map(|entry| &entry.value).collect(),
    };
    let mut firsts = HashMap::new();
    let checked = tree.tests.iter().map(|entry| {
        let (test, place) = (&entry.value, &entry.location);
        let mut findings = Vec::from_iter(check_name("name", &test.name));
        findings.extend(firsts.insert((&place.file.path, &test.name), place).map(|first| {
            let message =
                format!("the test {:?} is declared twice: here and at {}", test.name, first.file_and_line());
            Violation::error("name", message, "remove or rename one of them")
        }));
        match test.request().filter(|_| test.token.is_none() || test.authorize.is_none()) {
            Some(request) => {
                findings.extend(known.check_names(test, request, place));
                findings.extend(check_request(test, request));
                findings.extend(known.check_expectation(test, request));
            }
            None => findings.push(Violation::error(
                "",
                "a test makes one request",
                "give it `token` or `authorize`",
            )),
        }
        (place, findings)
    });
    checked.collect()
}

fn keys(test: &TestEntry) -> RequestFields {
    if test.token.is_some() { TOKEN } else { AUTHORIZE }
}

fn check_request(test: &TestEntry, request: &TestRequest) -> Vec<Violation> {
    let (keys, mut findings) = (keys(test), Vec::new());
    let shape = match (test.token.is_some(), request.grant_type.as_deref(), &request.user) {
        (false, Some(_), _) => {
            Some(("authorize.grant_type", "`authorize` takes no `grant_type`", "remove it"))
        }
        (false, None, None) => Some(("authorize", "`user` is missing", "say who signs in")),
        (true, None, _) => Some(("token", "`grant_type` is missing", "add it, as in client_credentials")),
        (true, Some(grant_type::PASSWORD), Some(TestUser::Upstream(_))) => {
            Some((keys.user, "only a local user has a password here", "name one of `users`"))
        }
        (true, Some(grant_type::PASSWORD | grant_type::REFRESH_TOKEN | grant_type::DEVICE_CODE), _) => None,
        (true, _, Some(_)) => Some((
            keys.user,
            "only the grant types password, refresh_token and device_code take a `user`",
            "use `authorize` for a sign-in, or `parameters` for a plugin's grant",
        )),
        _ => None,
    };
    findings.extend(shape.map(|(field, message, remedy)| Violation::error(field, message, remedy)));
    findings.extend(RUNNER_PARAMETERS.into_iter().filter(|name| request.parameters.contains_key(*name)).map(
        |name| {
            let message = format!("the runner sets the parameter `{name}`");
            Violation::error(keys.parameters, message, "use the request's own keys").at_item(name)
        },
    ));
    findings
}

impl TestChecker<'_> {
    fn check_names(&self, test: &TestEntry, request: &TestRequest, place: &SourceLocation) -> Vec<Violation> {
        let (keys, id) = (keys(test), request.client.as_str());
        let client = match self.clients.get(id) {
            Some(home) => delegation::check_same_team(keys.client, id, place, home),
            None => {
                let (known, remedy) = (self.clients.keys().copied(), "declare it, or remove this test");
                Some(Violation::undeclared(keys.client, "client", id, known, remedy))
            }
        };
        let providers = || self.providers.iter().copied().filter(|id| *id != LOCAL_PROVIDER);
        let user = match &request.user {
            Some(TestUser::Local(name)) if !self.users.contains_key(&fold_username(name)) => {
                let known = self.users.values().copied();
                Some(Violation::undeclared(keys.user, "user", name, known, "declare it under `users`"))
            }
            Some(TestUser::Upstream(user)) if !providers().any(|id| id == user.provider) => {
                let remedy = "declare it under `identity_providers`";
                Some(Violation::undeclared(
                    keys.user,
                    "upstream provider",
                    &user.provider,
                    providers(),
                    remedy,
                ))
            }
            _ => None,
        };
        let grants = &self.catalog.grant_types;
        let is_meant = test.expect.error.as_deref() == Some("unsupported_grant_type");
        let grant =
            request.grant_type.as_deref().filter(|name| !grants.contains(name) && !is_meant).map(|name| {
                let remedy = "use a built-in one, or one of a plugin's `grant_types`";
                Violation::undeclared("token.grant_type", "grant type", name, grants.iter().copied(), remedy)
            });
        [client, user, grant].into_iter().flatten().collect()
    }

    fn check_expectation(&self, test: &TestEntry, request: &TestRequest) -> Vec<Violation> {
        let (expect, mut findings) = (&test.expect, Vec::new());
        let mut refuse_if = |wrong: bool, field, message: &str, remedy: &str| {
            findings.extend(wrong.then(|| Violation::error(field, message, remedy)));
        };
        let is_empty = |claims: &Option<JsonObject>| claims.as_ref().is_some_and(JsonObject::is_empty);
        refuse_if(
            *expect == Expectation::default() || is_empty(&expect.claims) || is_empty(&expect.id_token),
            "expect",
            "this expectation is empty, so it checks nothing",
            "list an `error`, a `scope`, or at least one claim",
        );
        refuse_if(
            expect.error.is_some()
                && *expect != Expectation { error: expect.error.clone(), ..Expectation::default() },
            "expect.error",
            "a request that is refused gives nothing else to expect",
            "keep either `error` or the other keys",
        );
        refuse_if(
            expect.consent.is_some() && test.token.is_some(),
            "expect.consent",
            "the token endpoint never asks for consent",
            "use `authorize`",
        );
        refuse_if(
            expect.audience.as_ref().is_some_and(|audience| audience.is_empty()),
            "expect.audience",
            "every token has an audience",
            "name it; without any other, it is the issuer",
        );
        // A plugin's grant may give other scopes than were named.
        let is_built_in = request
            .grant_type
            .as_deref()
            .is_none_or(|name| self.plugins.iter().all(|plugin| !plugin.grant_types.contains(name)));
        let asked = request.scope.as_ref().filter(|asked| is_built_in && !asked.is_empty());
        let has_no_user =
            is_built_in && request.grant_type.as_deref() == Some(grant_type::CLIENT_CREDENTIALS);
        refuse_if(
            expect.id_token.is_some() && (has_no_user || asked.is_some_and(|asked| !asked.contains(OPENID))),
            "expect.id_token",
            "this request cannot give an ID token",
            "that takes a user, and the scope openid",
        );
        refuse_if(
            expect.refresh_token == Some(true) && has_no_user,
            "expect.refresh_token",
            "a client's own token comes without a refresh token",
            "use `authorize`",
        );
        if let Some(given) = &expect.scope {
            findings.extend(check_scope_names("expect.scope", given, self.catalog));
            findings.extend(asked.into_iter().flat_map(|asked| given.difference(asked)).map(|name| {
                let message = format!("the request does not ask for {name:?}, so it cannot be given");
                Violation::error("expect.scope", message, "add it to the request's `scope`").at_item(name)
            }));
        }
        let may_deny = |plugin: &&PluginEntry| !plugin.hooks.is_empty();
        let has_own_codes = !is_built_in || self.plugins.iter().any(may_deny);
        let unknown = expect.error.as_deref().filter(|code| !has_own_codes && !ERRORS.contains(code));
        findings.extend(unknown.map(|code| {
            Violation::error(
                "expect.error",
                format!("no request is refused with {code:?}"),
                suggest_one_of(code, &ERRORS),
            )
        }));
        findings
    }
}
