//! The JSON Schema of the settings.

use grantry_plugin::{Value, json};

pub(crate) fn settings() -> Value {
    let names = |min_items: u8, description: &str| {
        let items = json!({"type": "string", "minLength": 1});
        json!({"type": "array", "items": items, "minItems": min_items, "description": description})
    };
    let rule = json!({
        "type": "object",
        "additionalProperties": false,
        "required": ["clients", "audiences"],
        "properties": {
            "clients": names(1, "The clients that may exchange tokens under this rule."),
            "subject_audiences": names(1, "The subject token's `aud` must contain one of these."),
            "subject_clients": names(1, "The subject token must have been issued to one of these."),
            "audiences": names(1, "The audiences that the new token may have."),
            "scopes": names(1, "The scopes that the new token may have."),
            "actors": names(0, "Each `sub` that an actor token may have, besides the client's own."),
            "impersonate": {"type": "boolean", "description": "Without an actor token, add no `act`."},
            "lifetime": {"type": "integer", "minimum": 1, "description": "The new token's maximum lifetime, in seconds."},
            "copy_claims": names(0, "Claims of the subject token that the new token keeps."),
        },
    });
    json!({
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "rules": {
                "type": "array",
                "items": rule,
                "description": "The first rule that allows a request applies. Without rules, every request is denied.",
            },
        },
    })
}
