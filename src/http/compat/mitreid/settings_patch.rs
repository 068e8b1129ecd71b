//! Merges the `grantry` object of a PUT into the stored settings. A caller may not know every key, so an omitted key
//! keeps its stored value. Null resets a key to its default.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{
    admin::AdminError,
    model::{JsonObject, redact_json_error},
};

/// The only object that is merged key by key. Any other object, such as `claims`, is replaced whole.
const NESTED: &str = "tokens";

pub fn to_object(settings: &impl Serialize) -> JsonObject {
    match serde_json::to_value(settings) {
        Ok(Value::Object(object)) => object,
        _ => JsonObject::new(),
    }
}

/// Returns the `stored` settings with the `sent` keys applied.
pub fn apply<T: Serialize + DeserializeOwned>(
    stored: &T,
    sent: Option<&JsonObject>,
) -> Result<T, AdminError> {
    let mut settings = to_object(stored);
    if let Some(sent) = sent {
        overlay(&mut settings, sent);
    }
    serde_path_to_error::deserialize(Value::Object(settings)).map_err(|fault| {
        let path = fault.path();
        let cause = redact_json_error(fault.inner());
        AdminError::Invalid(format!("the body is not the JSON that is expected: at grantry.{path}: {cause}"))
    })
}

fn overlay(settings: &mut JsonObject, sent: &JsonObject) {
    for (key, value) in sent {
        match (settings.get_mut(key), value) {
            (Some(Value::Object(own)), Value::Object(sent)) if key == NESTED => overlay(own, sent),
            // Deserializing gives a removed key its default. An unknown key is inserted even if null, and is then
            // refused.
            (Some(_), Value::Null) => {
                settings.remove(key);
            }
            _ => {
                settings.insert(key.clone(), value.clone());
            }
        }
    }
}
