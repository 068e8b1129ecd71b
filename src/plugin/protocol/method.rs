//! The methods that the server calls on a plugin.

use std::ffi::CStr;

use schemars::SchemaGenerator;
use serde_json::Value;

use super::{
    MethodSchema,
    message::{
        ClaimsParams, ConfigureParams, ConfigureResult, GrantParams, MintParams, MintResult,
        PluginDescription, PublicKeysParams,
    },
    verdict::{ClaimsVerdict, GrantVerdict},
};
use crate::model::JsonObject;

/// Defines [`PluginMethod`] from one line for each method: `Variant = c"name": Params => Result`.
macro_rules! plugin_methods {
    ($($(#[$doc:meta])* $variant:ident = $name:literal: $params:ty => $result:ty,)*) => {
        /// A method that the server calls on a plugin.
        #[derive(Clone, Copy)]
        pub enum PluginMethod {
            $($(#[$doc])* $variant,)*
            /// A method that the contract does not have. `grantry plugin test` sends it to check that a plugin
            /// answers "method not found", as it must when a newer server calls it.
            Unknown,
        }

        impl PluginMethod {
            pub const ALL: &[Self] = &[$(Self::$variant,)* Self::Unknown];

            /// The method's name on the wire, as the C ABI passes it.
            pub fn c_name(self) -> &'static CStr {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Unknown => c"added_later",
                }
            }

            /// The schemas of the methods in the contract.
            pub(super) fn schemas(generator: &mut SchemaGenerator) -> Vec<MethodSchema> {
                vec![$(MethodSchema::new::<$params, $result>(Self::$variant.name(), generator)),*]
            }
        }
    };
}

plugin_methods! {
    /// Asks what the plugin offers. It is the first call to every instance.
    Describe = c"describe": JsonObject => PluginDescription,
    /// Gives an instance its settings and secrets, once.
    Configure = c"configure": ConfigureParams => ConfigureResult,
    /// Decides a token request for one of the plugin's grant types.
    Grant = c"grant": GrantParams => GrantVerdict,
    /// Writes an access token in one of the plugin's formats.
    Mint = c"mint": MintParams => MintResult,
    /// Asks for the keys that verify a format's tokens. A plugin need not implement it.
    PublicKeys = c"public_keys": PublicKeysParams => Value,
    /// The hook that adds claims to an access token, or refuses the token.
    Claims = c"claims": ClaimsParams => ClaimsVerdict,
}

impl PluginMethod {
    /// The method's name in JSON-RPC, in traces and in the schema.
    pub fn name(self) -> &'static str {
        // Every name is ASCII.
        self.c_name().to_str().unwrap_or_default()
    }
}
