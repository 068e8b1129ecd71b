//! The recipes of docs/guides/providers.md, as they stand there.

use super::{
    products::{self, KIM, LEE, Person, Product, STRANGER},
    simulator::StandIn,
};
use crate::harness::*;

struct Recipe {
    id: &'static str,
    stand_in: StandIn,
    server: LoginServer,
}

impl Recipe {
    fn start(id: &'static str, product: Product) -> Self {
        let page = std::fs::read_to_string(checkout("docs/guides/providers.md")).unwrap();
        let mut samples = page.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        let config = samples.find(|sample| sample.contains(&format!("- id: {id}\n"))).unwrap();
        let stand_in = StandIn::start(product);
        let server = stand_in.start_server(config, true);
        Self { id, stand_in, server }
    }

    fn url(&self, more: &[(&str, &str)]) -> String {
        LoginServer::url(&[&[("idp", self.id), ("scope", "openid profile email groups")], more].concat())
    }

    fn sign_in(&self, person: &Person, more: &[(&str, &str)]) -> Page {
        let browser = self.server.browser();
        let sent = browser.open(&self.url(more));
        LoginServer::consent(&browser, self.stand_in.sign_in(&browser, &sent, person))
    }

    #[track_caller]
    fn identity(&self, person: &Person, more: &[(&str, &str)]) -> Value {
        LoginServer::id_token_claims(&self.server.redeem(&self.sign_in(person, more).code(), &[]).ok())
    }

    /// What must hold of every recipe. It gives Kim's claims.
    #[track_caller]
    fn assert_works(&self, sub_of_kim: &str) -> Value {
        let kim = self.identity(&KIM, &[]);
        assert_eq!(kim["sub"], sub_of_kim);
        assert_eq!(kim["email"], KIM.email);
        assert_eq!(kim["groups"], json!(["admin", "staff"]));
        assert_eq!(self.identity(&LEE, &[])["groups"], json!(["staff"]));

        let renamed = Person { email: "kim.lin@example.com", ..KIM };
        assert_eq!(self.identity(&renamed, &[])["sub"], sub_of_kim);
        let heir_of_the_address = Person { number: 9, ..KIM };
        assert_ne!(self.identity(&heir_of_the_address, &[])["sub"], sub_of_kim);

        for wish in [("prompt", "login"), ("prompt", "select_account"), ("max_age", "60000")] {
            assert_eq!(self.identity(&KIM, &[wish])["sub"], sub_of_kim, "{wish:?}");
        }
        assert!(!self.server.log().contains("configured claim"));
        kim
    }

    #[track_caller]
    fn assert_refuses(&self, person: &Person) {
        self.sign_in(person, &[]).assert_error_page(403, "This account has no access");
    }

    fn prompt_for(&self, wish: &str) -> String {
        self.server.browser().open(&self.url(&[("prompt", wish)])).response()["prompt"].clone()
    }
}

#[test]
fn entra() {
    const SUB: &str = "entra:bbbbbbbb-0000-0000-0000-000000000001";
    let recipe = Recipe::start("entra", products::entra());
    assert_eq!(recipe.assert_works(SUB).get("email_verified"), None);
    assert_eq!(recipe.prompt_for("login"), "login");
    assert_eq!(recipe.prompt_for("select_account"), "select_account");
    recipe.assert_refuses(&Person { groups: &["staff"; 201], ..LEE });

    recipe.server.edit("more", "client_id: 66666666", "client_id: 12345678");
    assert_eq!(recipe.identity(&KIM, &[])["sub"], SUB);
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
fn google() {
    let recipe = Recipe::start("google", products::google());
    recipe.assert_works("google:107691503500061507151");
    recipe.assert_refuses(&STRANGER);
}

#[test]
fn googles_iss_may_also_have_its_scheme() {
    let claims = |request: &products::Request, person: &Person| {
        let (id_token, userinfo) = (products::google().claims)(request, person);
        (merged(id_token, json!({"iss": "https://accounts.google.com"})), userinfo)
    };
    let recipe = Recipe::start("google", Product { claims, ..products::google() });
    assert_eq!(recipe.identity(&KIM, &[])["email"], KIM.email);
}

#[test]
fn no_other_providers_iss_may_lack_its_scheme() {
    let claims = |request: &products::Request, person: &Person| {
        let (id_token, userinfo) = (products::okta().claims)(request, person);
        (merged(id_token, json!({"iss": "example.okta.com"})), userinfo)
    };
    let recipe = Recipe::start("okta", Product { claims, ..products::okta() });
    assert_has(&recipe.server.log_line(&recipe.sign_in(&KIM, &[])), &["502", "`iss`"]);
}

#[test]
fn okta() {
    let recipe = Recipe::start("okta", products::okta());
    assert_eq!(recipe.assert_works("okta:00uexample1")["email_verified"], true);
}

#[test]
fn auth0() {
    let recipe = Recipe::start("auth0", products::auth0());
    assert_eq!(recipe.assert_works("auth0:auth0|5cb87e1")["updated_at"], 1_739_194_795);
    recipe.assert_refuses(&STRANGER);
}

#[test]
fn keycloak() {
    let recipe = Recipe::start("keycloak", products::keycloak());
    recipe.assert_works("keycloak:bbbbbbbb-0000-0000-0000-000000000001");
    recipe.identity(&STRANGER, &[]);
    assert!(!recipe.server.log().contains("configured claim"), "the claim has come for others");
}

#[test]
fn the_log_names_realm_roles_that_keycloak_keeps_to_its_access_token() {
    let recipe = Recipe::start("keycloak", products::keycloak());
    recipe.server.edit("more", "claim: groups", "claim: realm_access.roles");
    recipe.identity(&KIM, &[]);
    let log = recipe.server.log();
    let line = log.lines().find(|line| line.contains("configured claim")).unwrap();
    assert_has(line, &["keycloak", "realm_access.roles", "ID token", "email_verified"]);
    assert!(!line.contains(KIM.email));
}

#[test]
fn gitlab() {
    let recipe = Recipe::start("gitlab", products::gitlab());
    recipe.assert_works("gitlab:1");
    recipe.assert_refuses(&STRANGER);
}

#[test]
fn cognito() {
    let recipe = Recipe::start("cognito", products::cognito());
    let kim = recipe.assert_works("cognito:bbbbbbbb-0000-0000-0000-000000000001");
    assert_eq!(kim["email_verified"], true);
    assert_eq!(kim["updated_at"], 1_739_194_795);
    recipe.assert_refuses(&STRANGER);
}

#[test]
fn cognito_ignores_max_age_and_is_then_asked_for_a_new_login() {
    let recipe = Recipe::start("cognito", products::cognito());
    let browser = recipe.server.browser();
    let first = browser.open(&recipe.url(&[("max_age", "60")]));
    let second = recipe.stand_in.sign_in(&browser, &first, &KIM);
    assert_eq!(second.response()["prompt"], "login");
    assert!(recipe.stand_in.sign_in(&browser, &second, &KIM).is_consent());
}
