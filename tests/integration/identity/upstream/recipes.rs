//! Runs each config sample of docs/guides/providers.md, unchanged, against a simulation of its provider.

use super::{
    products::{self, KIM, LEE, OUTSIDER, Product, UpstreamUser},
    simulator::ProviderSimulator,
};
use crate::harness::*;

/// A server with the config sample of one provider, and the simulation of that provider.
struct Recipe {
    id: &'static str,
    simulator: ProviderSimulator,
    server: LoginServer,
}

impl Recipe {
    /// Starts both, with the sample that declares the provider `id`.
    fn start(id: &'static str, product: Product) -> Self {
        let page = std::fs::read_to_string(checkout("docs/guides/providers.md")).unwrap();
        let mut samples = page.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        let config = samples.find(|sample| sample.contains(&format!("- id: {id}\n"))).unwrap();
        let simulator = ProviderSimulator::start(product);
        let server = simulator.start_server(config, true);
        Self { id, simulator, server }
    }

    /// The URL of an authorization request that goes to this provider.
    fn url(&self, more: &[(&str, &str)]) -> String {
        LoginServer::url(&[&[("idp", self.id), ("scope", "openid profile email groups")], more].concat())
    }

    /// Signs the user in with a new browser, and consents.
    fn sign_in(&self, user: &UpstreamUser, more: &[(&str, &str)]) -> Page {
        let browser = self.server.browser();
        let to_provider = browser.open(&self.url(more));
        LoginServer::consent(&browser, self.simulator.sign_in(&browser, &to_provider, user))
    }

    /// Signs the user in, and returns the claims of the ID token that the client gets.
    #[track_caller]
    fn id_token_claims(&self, user: &UpstreamUser, more: &[(&str, &str)]) -> Value {
        LoginServer::id_token_claims(&self.server.redeem(&self.sign_in(user, more).code(), &[]).ok())
    }

    /// Asserts what every recipe must do, and returns Kim's claims.
    #[track_caller]
    fn assert_works(&self, sub_of_kim: &str) -> Value {
        let kim = self.id_token_claims(&KIM, &[]);
        assert_eq!(kim["sub"], sub_of_kim);
        assert_eq!(kim["email"], KIM.email);
        assert_eq!(kim["groups"], json!(["admin", "staff"]));
        assert_eq!(self.id_token_claims(&LEE, &[])["groups"], json!(["staff"]));

        let renamed = UpstreamUser { email: "kim.lin@example.com", ..KIM };
        assert_eq!(self.id_token_claims(&renamed, &[])["sub"], sub_of_kim);
        let same_email = UpstreamUser { number: 9, ..KIM };
        assert_ne!(self.id_token_claims(&same_email, &[])["sub"], sub_of_kim);

        for requested in [("prompt", "login"), ("prompt", "select_account"), ("max_age", "60000")] {
            assert_eq!(self.id_token_claims(&KIM, &[requested])["sub"], sub_of_kim, "{requested:?}");
        }
        assert!(!self.server.log().contains("configured claim"));
        kim
    }

    #[track_caller]
    fn assert_refuses(&self, user: &UpstreamUser) {
        self.sign_in(user, &[]).assert_error_page(403, "This account has no access");
    }

    /// The `prompt` that the server sends to the provider when a client requests this one.
    fn prompt_for(&self, requested: &str) -> String {
        self.server.browser().open(&self.url(&[("prompt", requested)])).response()["prompt"].clone()
    }
}

#[test]
fn the_entra_recipe_works() {
    const SUB: &str = "entra:bbbbbbbb-0000-0000-0000-000000000001";
    let recipe = Recipe::start("entra", products::entra());
    assert_eq!(recipe.assert_works(SUB).get("email_verified"), None);
    assert_eq!(recipe.prompt_for("login"), "login");
    assert_eq!(recipe.prompt_for("select_account"), "select_account");
    recipe.assert_refuses(&UpstreamUser { groups: &["staff"; 201], ..LEE });

    recipe.server.edit("more", "client_id: 66666666", "client_id: 12345678");
    assert_eq!(recipe.id_token_claims(&KIM, &[])["sub"], SUB);
}

#[test]
fn entra_gets_one_prompt_at_a_time() {
    let recipe = Recipe::start("entra", products::entra());
    let with_prompt = "subject_claim: oid\n    authorization_parameters: {prompt: select_account}";
    recipe.server.edit("more", "subject_claim: oid", with_prompt);
    assert_eq!(recipe.prompt_for("select_account"), "select_account");
    assert_eq!(recipe.prompt_for("login"), "login");
}

#[test]
fn the_google_recipe_works() {
    let recipe = Recipe::start("google", products::google());
    recipe.assert_works("google:107691503500061507151");
    recipe.assert_refuses(&OUTSIDER);
}

#[test]
fn googles_iss_may_also_have_its_scheme() {
    let claims = |request: &products::Request, user: &UpstreamUser| {
        let (id_token, userinfo) = (products::google().claims)(request, user);
        (merged(id_token, json!({"iss": "https://accounts.google.com"})), userinfo)
    };
    let recipe = Recipe::start("google", Product { claims, ..products::google() });
    assert_eq!(recipe.id_token_claims(&KIM, &[])["email"], KIM.email);
}

#[test]
fn no_other_providers_iss_may_lack_its_scheme() {
    let claims = |request: &products::Request, user: &UpstreamUser| {
        let (id_token, userinfo) = (products::okta().claims)(request, user);
        (merged(id_token, json!({"iss": "example.okta.com"})), userinfo)
    };
    let recipe = Recipe::start("okta", Product { claims, ..products::okta() });
    assert_has(&recipe.server.log_line(&recipe.sign_in(&KIM, &[])), &["502", "`iss`"]);
}

#[test]
fn the_okta_recipe_works() {
    let recipe = Recipe::start("okta", products::okta());
    assert_eq!(recipe.assert_works("okta:00uexample1")["email_verified"], true);
}

#[test]
fn the_auth0_recipe_works() {
    let recipe = Recipe::start("auth0", products::auth0());
    assert_eq!(recipe.assert_works("auth0:auth0|5cb87e1")["updated_at"], 1_739_194_795);
    recipe.assert_refuses(&OUTSIDER);
}

#[test]
fn the_keycloak_recipe_works() {
    let recipe = Recipe::start("keycloak", products::keycloak());
    recipe.assert_works("keycloak:bbbbbbbb-0000-0000-0000-000000000001");
    recipe.id_token_claims(&OUTSIDER, &[]);
    assert!(!recipe.server.log().contains("configured claim"), "other users have the claim");
}

#[test]
fn the_log_names_realm_roles_that_keycloak_puts_only_in_its_access_token() {
    let recipe = Recipe::start("keycloak", products::keycloak());
    recipe.server.edit("more", "claim: groups", "claim: realm_access.roles");
    recipe.id_token_claims(&KIM, &[]);
    let log = recipe.server.log();
    let line = log.lines().find(|line| line.contains("configured claim")).unwrap();
    assert_has(line, &["keycloak", "realm_access.roles", "ID token", "email_verified"]);
    assert!(!line.contains(KIM.email));
}

#[test]
fn the_gitlab_recipe_works() {
    let recipe = Recipe::start("gitlab", products::gitlab());
    recipe.assert_works("gitlab:1");
    recipe.assert_refuses(&OUTSIDER);
}

#[test]
fn the_cognito_recipe_works() {
    let recipe = Recipe::start("cognito", products::cognito());
    let kim = recipe.assert_works("cognito:bbbbbbbb-0000-0000-0000-000000000001");
    assert_eq!(kim["email_verified"], true);
    assert_eq!(kim["updated_at"], 1_739_194_795);
    recipe.assert_refuses(&OUTSIDER);
}

#[test]
fn cognito_ignores_max_age_and_is_then_asked_for_a_new_login() {
    let recipe = Recipe::start("cognito", products::cognito());
    let browser = recipe.server.browser();
    let first = browser.open(&recipe.url(&[("max_age", "60")]));
    let second = recipe.simulator.sign_in(&browser, &first, &KIM);
    assert_eq!(second.response()["prompt"], "login");
    assert!(recipe.simulator.sign_in(&browser, &second, &KIM).is_consent());
}
