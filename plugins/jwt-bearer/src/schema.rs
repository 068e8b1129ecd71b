//! The JSON Schema of the settings.

use grantry_plugin::{Value, json};

pub(crate) fn settings() -> Value {
    let text = |description: &str| json!({"type": "string", "minLength": 1, "description": description});
    let seconds = |description: &str| json!({"type": "integer", "minimum": 1, "description": description});
    let list = |types: Value, min_items: u8, description: &str| {
        let items = json!({"type": "string", "minLength": 1});
        json!({"type": types, "items": items, "minItems": min_items, "description": description})
    };
    let properties = json!({
        "issuer": text("The exact `iss` that the assertion must have."),
        "audience": list(json!(["string", "array"]), 1, "The assertion's `aud` must contain one of these."),
        "claims": {"type": "object", "minProperties": 1, "description": "The claim values that the assertion must have."},
        "clients": list(json!("array"), 1, "The clients that may send the assertion."),
        "name": text("A name that replaces the issuer in the issued token's `sub`."),
        "jwks_uri": text("The URL of the issuer's keys, used instead of discovery."),
        "jwks": {"type": "object", "required": ["keys"], "description": "The issuer's keys, as a JWK Set."},
        "ca_file": text("A file of certificates to trust when fetching keys."),
        "bearer_file": text("A file with a bearer token to send when fetching keys."),
        "replay_protection": {"type": "boolean", "description": "`false` lets an assertion be used again."},
        "max_assertion_lifetime": seconds("For how many seconds after its `iat` an assertion is accepted."),
        "lifetime": seconds("The issued token's lifetime in seconds. By default the token lasts as long as the assertion remains usable, and at least 60 seconds."),
        "copy_claims": list(json!("array"), 0, "Top-level claims of the assertion to put in the token."),
    });
    let entry = json!({
        "type": "object",
        "additionalProperties": false,
        "required": ["issuer", "audience", "claims", "clients"],
        "properties": properties,
    });
    json!({
        "type": "object",
        "additionalProperties": false,
        "required": ["trust"],
        "properties": {
            "trust": {"type": "array", "items": entry, "description": "The trusted issuers. The first matching entry applies."},
        },
    })
}
