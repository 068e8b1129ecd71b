//! Checks the `tests` section. A test that could never pass, or could never fail, is an error.

use std::collections::HashMap;

use super::{ClientsById, teams::check_same_team};
use crate::{
    config::{
        ConfigTree, Expectation, Located, PluginEntry, SourceLocation, TestEntry, TestRequest, TestUser,
    },
    model::{JsonObject, LOCAL_PROVIDER, OPENID, WordSet, fold_username, grant_type},
    policy::{Catalog, Violation, check_name, check_scope_names, suggest_one_of},
};

/// The error codes that a test can get without a plugin.
const BUILT_IN_ERROR_CODES: [&str; 15] = [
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

/// The parameters that a test may not put in `parameters`. With the first three it could act as another client.
/// The others have their own keys in the request.
const RUNNER_PARAMETERS: [&str; 6] =
    ["client_id", "client_secret", "client_assertion", "grant_type", "scope", "resource"];

/// The dotted keys of a test's request, at which violations are reported.
struct RequestFields {
    client: &'static str,
    user: &'static str,
    parameters: &'static str,
}

impl RequestFields {
    fn of(test: &TestEntry) -> Self {
        if test.token.is_some() {
            Self { client: "token.client", user: "token.user", parameters: "token.parameters" }
        } else {
            Self { client: "authorize.client", user: "authorize.user", parameters: "authorize.parameters" }
        }
    }
}

pub fn check<'t>(
    tree: &'t ConfigTree,
    catalog: &Catalog<'_>,
    clients: &ClientsById<'t>,
) -> Vec<(&'t SourceLocation, Vec<Violation>)> {
    let checker = TestChecker::new(tree, catalog, clients);
    let mut seen = HashMap::new();
    let mut results = Vec::new();
    for Located { value: test, location } in tree.tests.iter().map(AsRef::as_ref) {
        let mut violations = Vec::from_iter(check_name("name", &test.name));
        if let Some(earlier) = seen.insert((location.path(), &test.name), location) {
            let message = format!(
                "the test {:?} is declared twice: here and at {}",
                test.name,
                earlier.file_and_line()
            );
            violations.push(Violation::error("name", message, "remove or rename one of them"));
        }

        if let (Some(request), None) | (None, Some(request)) = (&test.token, &test.authorize) {
            violations.extend(checker.check_client(test, request, location));
            violations.extend(checker.check_user(test, request));
            violations.extend(checker.check_grant_type(test, request));
            violations.extend(check_request_keys(test, request));
            violations.extend(check_parameters(test, request));
            violations.extend(check_expectation_keys(test));
            violations.extend(checker.check_expectation_is_possible(&test.expect, request));
        } else {
            let message = "a test must make exactly one request";
            violations.push(Violation::error("", message, "give it either `token` or `authorize`"));
        }
        results.push((location, violations));
    }
    results
}

/// Checks that the request has `grant_type` and `user` where they apply, and only there.
fn check_request_keys(test: &TestEntry, request: &TestRequest) -> Option<Violation> {
    if test.token.is_none() {
        return if request.grant_type.is_some() {
            Some(Violation::error("authorize.grant_type", "`authorize` takes no `grant_type`", "remove it"))
        } else if request.user.is_none() {
            Some(Violation::error("authorize", "`user` is missing", "add the user who signs in"))
        } else {
            None
        };
    }

    let Some(name) = request.grant_type.as_deref() else {
        return Some(Violation::error(
            "token",
            "`grant_type` is missing",
            "add it, as in client_credentials",
        ));
    };
    match (name, request.user.as_ref()?) {
        (grant_type::PASSWORD, TestUser::Upstream(_)) => Some(Violation::error(
            "token.user",
            "the password grant needs a local user",
            "give the `username` of one of `users`",
        )),
        (grant_type::PASSWORD | grant_type::REFRESH_TOKEN | grant_type::DEVICE_CODE, _) => None,
        _ => Some(Violation::error(
            "token.user",
            "only the grant types password, refresh_token and device_code take a `user`",
            "use `authorize` for a sign-in, or `parameters` for a plugin's grant",
        )),
    }
}

fn check_parameters(test: &TestEntry, request: &TestRequest) -> Vec<Violation> {
    let mut violations = Vec::new();
    for name in RUNNER_PARAMETERS.into_iter().filter(|name| request.parameters.contains_key(*name)) {
        let message = format!("the runner sets the parameter `{name}`");
        let remedy = "remove it; use the keys `client`, `grant_type`, `scope` and `resource` instead";
        violations.push(Violation::error(RequestFields::of(test).parameters, message, remedy).at_item(name));
    }
    violations
}

/// Checks that `expect` is not empty, and does not contradict itself or the kind of request.
fn check_expectation_keys(test: &TestEntry) -> Vec<Violation> {
    let expect = &test.expect;
    let mut violations = Vec::new();

    let is_empty = |claims: &Option<JsonObject>| claims.as_ref().is_some_and(JsonObject::is_empty);
    if *expect == Expectation::default() || is_empty(&expect.claims) || is_empty(&expect.id_token) {
        let message = "this expectation is empty, so it checks nothing";
        violations.push(Violation::error(
            "expect",
            message,
            "list an `error`, a `scope`, or at least one claim",
        ));
    }
    if expect.error.is_some()
        && *expect != (Expectation { error: expect.error.clone(), ..Expectation::default() })
    {
        let message =
            "`error` cannot be combined with other expectations, because a refused request has no tokens";
        violations.push(Violation::error("expect.error", message, "keep either `error` or the other keys"));
    }
    if expect.consent.is_some() && test.token.is_some() {
        let message = "the token endpoint never asks for consent";
        violations.push(Violation::error("expect.consent", message, "use `authorize` in place of `token`"));
    }
    if expect.audience.as_ref().is_some_and(|audience| audience.is_empty()) {
        let message = "`audience` is empty, but every token has an audience";
        let remedy = "list the audience; a token without any other has the issuer as its audience";
        violations.push(Violation::error("expect.audience", message, remedy));
    }
    violations
}

/// The objects that tests can refer to.
struct TestChecker<'t> {
    catalog: &'t Catalog<'t>,
    clients: &'t ClientsById<'t>,
    /// Each username, by its case-folded form.
    usernames: HashMap<String, &'t str>,
    upstream_providers: Vec<&'t str>,
    plugins: Vec<&'t PluginEntry>,
}

impl<'t> TestChecker<'t> {
    fn new(tree: &'t ConfigTree, catalog: &'t Catalog<'t>, clients: &'t ClientsById<'t>) -> Self {
        let usernames = tree.users.iter().map(|entry| entry.value.user.username.as_str());
        let providers = tree.providers.iter().map(|entry| entry.value.provider.id.as_str());
        Self {
            catalog,
            clients,
            usernames: usernames.map(|name| (fold_username(name), name)).collect(),
            upstream_providers: providers.filter(|id| *id != LOCAL_PROVIDER).collect(),
            plugins: tree.plugins.iter().map(|entry| &entry.value).collect(),
        }
    }

    fn check_client(
        &self,
        test: &TestEntry,
        request: &TestRequest,
        location: &SourceLocation,
    ) -> Option<Violation> {
        let field = RequestFields::of(test).client;
        let client_id = request.client.as_str();
        match self.clients.referred_to_from(location, client_id) {
            Some(client) => check_same_team(field, client_id, location, &client.location),
            None => {
                let remedy = "declare it, or remove this test";
                Some(Violation::undeclared(
                    field,
                    "client",
                    client_id,
                    self.clients.names_to_suggest(location),
                    remedy,
                ))
            }
        }
    }

    fn check_user(&self, test: &TestEntry, request: &TestRequest) -> Option<Violation> {
        let field = RequestFields::of(test).user;
        match request.user.as_ref()? {
            TestUser::Local(name) if !self.usernames.contains_key(&fold_username(name)) => {
                let declared = self.usernames.values().copied();
                Some(Violation::undeclared(field, "user", name, declared, "declare it under `users`"))
            }
            TestUser::Upstream(user) if !self.upstream_providers.contains(&user.provider.as_str()) => {
                let declared = self.upstream_providers.iter().copied();
                let remedy = "declare it under `identity_providers`";
                Some(Violation::undeclared(field, "upstream provider", &user.provider, declared, remedy))
            }
            _ => None,
        }
    }

    /// An unknown grant type is an error, unless the test expects exactly that refusal.
    fn check_grant_type(&self, test: &TestEntry, request: &TestRequest) -> Option<Violation> {
        let name = request.grant_type.as_deref()?;
        let declared = &self.catalog.grant_types;
        if declared.contains(name) || test.expect.error.as_deref() == Some("unsupported_grant_type") {
            return None;
        }
        let remedy = "use a built-in one, or one of a plugin's `grant_types`";
        Some(Violation::undeclared("token.grant_type", "grant type", name, declared.iter().copied(), remedy))
    }

    /// Checks that the request could have the expected result. Little is known about a plugin's grant: it may give
    /// other scopes than were requested, have a user, and return its own error codes.
    fn check_expectation_is_possible(&self, expect: &Expectation, request: &TestRequest) -> Vec<Violation> {
        let grant_type = request.grant_type.as_deref();
        let is_plugin_grant = grant_type
            .is_some_and(|name| self.plugins.iter().any(|plugin| plugin.grant_types.contains(name)));
        let has_no_user = !is_plugin_grant && grant_type == Some(grant_type::CLIENT_CREDENTIALS);
        let scope_limit =
            if is_plugin_grant { None } else { request.scope.as_ref().filter(|scope| !scope.is_empty()) };
        let mut violations = Vec::new();

        let lacks_openid = scope_limit.is_some_and(|scopes| !scopes.contains(OPENID));
        if expect.id_token.is_some() && (has_no_user || lacks_openid) {
            let remedy = "an ID token needs a user, and the scope openid";
            violations.push(Violation::error(
                "expect.id_token",
                "this request cannot give an ID token",
                remedy,
            ));
        }
        if expect.refresh_token == Some(true) && has_no_user {
            let message = "the client_credentials grant never gives a refresh token";
            violations.push(Violation::error(
                "expect.refresh_token",
                message,
                "use `authorize` in place of `token`",
            ));
        }
        if let Some(expected) = &expect.scope {
            violations.extend(self.check_expected_scopes(expected, scope_limit));
        }

        let allows_any_code = is_plugin_grant || self.plugins.iter().any(|plugin| !plugin.hooks.is_empty());
        if let Some(code) = expect.error.as_deref()
            && !allows_any_code
            && !BUILT_IN_ERROR_CODES.contains(&code)
        {
            let message = format!("no request is refused with {code:?}");
            violations.push(Violation::error(
                "expect.error",
                message,
                suggest_one_of(code, &BUILT_IN_ERROR_CODES),
            ));
        }
        violations
    }

    /// Checks that the expected scopes are declared, and are among the `requested` ones if those are known.
    fn check_expected_scopes(&self, expected: &WordSet, requested: Option<&WordSet>) -> Vec<Violation> {
        let mut violations = check_scope_names("expect.scope", expected, self.catalog);
        let Some(requested) = requested else { return violations };
        for name in expected.difference(requested) {
            let message = format!("the request does not ask for {name:?}, so it cannot be given");
            violations.push(
                Violation::error("expect.scope", message, "add it to the request's `scope`").at_item(name),
            );
        }
        violations
    }
}
