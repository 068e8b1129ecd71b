//! What a test expects, against what came of its request.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Mismatch, blame::Blame, client::IssuedTokens};
use crate::{
    config::{Expectation, FileLine},
    model::{JsonObject, Period},
    oauth::Refusal,
};

pub fn compare(
    expect: &Expectation,
    outcome: &Result<IssuedTokens, Refusal>,
    blame: &Blame<'_>,
) -> Vec<Mismatch> {
    let mut found = Mismatches(Vec::new());
    let refusal = outcome.as_ref().err();
    let code = refusal.map(|refusal| refusal.code.as_str());
    found.expect_equal("error", json!(expect.error), json!(code), || match refusal {
        Some(refusal) => blame.refusal(refusal),
        None => blame.missing_refusal(expect.error.as_deref().unwrap_or_default()),
    });
    for mismatch in &mut found.0 {
        mismatch.reason =
            refusal.map(|refusal| refusal.reason.as_ref().unwrap_or(&refusal.description).clone());
    }
    if let Ok(given) = outcome {
        found.compare_tokens(expect, given, blame);
    }
    found.0
}

struct Mismatches(Vec<Mismatch>);

impl Mismatches {
    fn expect_equal(
        &mut self,
        key: &str,
        expected: Value,
        actual: Value,
        blame: impl FnOnce() -> Option<FileLine>,
    ) {
        if expected != actual {
            self.0.push(Mismatch { key: key.into(), expected, actual, reason: None, decided_by: blame() });
        }
    }

    fn compare_tokens(&mut self, expect: &Expectation, given: &IssuedTokens, blame: &Blame<'_>) {
        let claim = |name: &str| given.claims.as_ref().and_then(|claims| claims.get(name));
        let scopes = claim("scope").and_then(Value::as_str).unwrap_or_default().split_whitespace();
        let scopes: BTreeSet<_> = scopes.map(str::to_owned).collect();
        if let Some(consent) = expect.consent {
            self.expect_equal("consent", json!(consent), json!(given.consent), || blame.consent());
        }
        if let Some(wanted) = &expect.scope {
            let actual = json!(given.claims.as_ref().map(|_| &scopes));
            self.expect_equal("scope", json!(wanted), actual, || blame.scope(wanted.difference(&scopes)));
        }
        if let Some(wanted) = &expect.audience {
            let listed =
                claim("aud").map(|aud| aud.as_array().map_or(std::slice::from_ref(aud), Vec::as_slice));
            let actual =
                listed.map(|listed| listed.iter().filter_map(Value::as_str).collect::<BTreeSet<_>>());
            self.expect_equal("audience", json!(wanted), json!(actual), || blame.audience(&scopes));
        }
        if let Some(wanted) = expect.expires_in {
            let seconds = |name| claim(name)?.as_u64();
            let actual = seconds("exp").zip(seconds("iat")).map(|(exp, iat)| exp.saturating_sub(iat));
            let actual = json!(actual.map(Period::from_secs));
            self.expect_equal("expires_in", json!(wanted), actual, || blame.lifetime());
        }
        if let Some(wanted) = expect.refresh_token {
            let actual = json!(given.has_refresh_token);
            self.expect_equal("refresh_token", json!(wanted), actual, || blame.client("grant_types"));
        }
        self.compare_claims("claims", &expect.claims, &given.claims, |name| blame.claim(name));
        self.compare_claims("id_token", &expect.id_token, &given.id_token, |name| {
            blame.user_claim(name, &scopes)
        });
    }

    /// A token that is missing does not pass for one that lacks a claim.
    fn compare_claims(
        &mut self,
        key: &str,
        expected: &Option<JsonObject>,
        actual: &Option<JsonObject>,
        blame: impl Fn(Option<&str>) -> Option<FileLine>,
    ) {
        let Some(expected) = expected else { return };
        let Some(actual) = actual else {
            return self.expect_equal(key, json!(expected), Value::Null, || blame(None));
        };
        for (name, wanted) in expected {
            let own = actual.get(name).cloned().unwrap_or_default();
            self.expect_equal(&format!("{key}.{name}"), wanted.clone(), own, || blame(Some(name)));
        }
    }
}
