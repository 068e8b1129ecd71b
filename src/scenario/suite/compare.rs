//! Compares the outcome of a test's request with the test's `expect`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Mismatch, blame::Blame, client::IssuedTokens};
use crate::{
    config::{Expectation, FileLine},
    model::{JsonObject, Period},
    oauth::Refusal,
};

/// Returns the expectations that the outcome does not meet.
pub fn compare(
    expect: &Expectation,
    outcome: &Result<IssuedTokens, Refusal>,
    blame: &Blame<'_>,
) -> Vec<Mismatch> {
    let mut mismatches = Mismatches(Vec::new());
    let refusal = outcome.as_ref().err();
    let code = refusal.map(|refusal| refusal.code.as_str());
    mismatches.expect_equal("error", json!(expect.error), json!(code), || match refusal {
        Some(refusal) => blame.refusal(refusal),
        None => blame.missing_refusal(expect.error.as_deref().unwrap_or_default()),
    });
    for mismatch in &mut mismatches.0 {
        mismatch.reason =
            refusal.map(|refusal| refusal.reason.as_ref().unwrap_or(&refusal.description).clone());
    }
    if let Ok(issued) = outcome {
        mismatches.compare_tokens(expect, issued, blame);
    }
    mismatches.0
}

struct Mismatches(Vec<Mismatch>);

impl Mismatches {
    /// Records a mismatch if the values differ. `blame` runs only then.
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

    fn compare_tokens(&mut self, expect: &Expectation, issued: &IssuedTokens, blame: &Blame<'_>) {
        let claim = |name: &str| issued.access_token_claims.as_ref().and_then(|claims| claims.get(name));
        let scopes = claim("scope").and_then(Value::as_str).unwrap_or_default().split_whitespace();
        let scopes: BTreeSet<_> = scopes.map(str::to_owned).collect();
        if let Some(consent) = expect.consent {
            self.expect_equal("consent", json!(consent), json!(issued.consent), || blame.consent());
        }
        if let Some(expected_value) = &expect.scope {
            let actual = json!(issued.access_token_claims.as_ref().map(|_| &scopes));
            self.expect_equal("scope", json!(expected_value), actual, || {
                blame.scope(expected_value.difference(&scopes))
            });
        }
        if let Some(expected_value) = &expect.audience {
            let listed =
                claim("aud").map(|aud| aud.as_array().map_or(std::slice::from_ref(aud), Vec::as_slice));
            let actual =
                listed.map(|listed| listed.iter().filter_map(Value::as_str).collect::<BTreeSet<_>>());
            self.expect_equal("audience", json!(expected_value), json!(actual), || blame.audience(&scopes));
        }
        if let Some(expected_value) = expect.expires_in {
            let seconds = |name| claim(name)?.as_u64();
            let actual = seconds("exp").zip(seconds("iat")).map(|(exp, iat)| exp.saturating_sub(iat));
            let actual = json!(actual.map(Period::from_secs));
            self.expect_equal("expires_in", json!(expected_value), actual, || blame.lifetime());
        }
        if let Some(expected_value) = expect.refresh_token {
            let actual = json!(issued.has_refresh_token);
            self.expect_equal("refresh_token", json!(expected_value), actual, || {
                blame.client_line("grant_types")
            });
        }
        self.compare_claims("claims", &expect.claims, &issued.access_token_claims, |name| {
            blame.access_token_claim(name)
        });
        self.compare_claims("id_token", &expect.id_token, &issued.id_token_claims, |name| {
            blame.id_token_claim(name, &scopes)
        });
    }

    /// Compares the listed claims. A missing token is a mismatch, even if the test expects only that claims
    /// are absent.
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
        for (name, expected_value) in expected {
            let actual_value = actual.get(name).cloned().unwrap_or_default();
            self.expect_equal(&format!("{key}.{name}"), expected_value.clone(), actual_value, || {
                blame(Some(name))
            });
        }
    }
}
