//! The trait that an author implements.

use crate::{
    ClaimsDecision, ClaimsRequest, Config, Decision, Description, Error, GrantRequest, Host, KeysRequest,
    MintRequest, Result, Value,
};

/// A set of grant types, token formats and hooks. The [crate's front page](crate) has a whole example.
///
/// The server asks for the description, configures one value, then calls that value from many threads at
/// once. A reload configures a new value, and drops the old one after its last call.
pub trait Plugin: Sized + Send + Sync + 'static {
    /// Lists the grant types, token formats and hooks that the plugin offers. The server's config selects
    /// which of them are used.
    fn describe() -> Description;

    /// Builds the plugin. An error fails the reload and is shown to the operator, so keep secrets out of it.
    ///
    /// Of the host's services, only [`Host::log`] is available here.
    fn configure(config: Config, host: &Host) -> Result<Self>;

    /// Errors in parts of the settings that [`configure`](Self::configure) has left out, such as one rule of many.
    ///
    /// These errors fail a reload, as an error from `configure` does. A server that is starting has no
    /// earlier instance to keep, so it uses this instance despite them. The default reports none.
    fn settings_errors(&self) -> Vec<String> {
        Vec::new()
    }

    /// Decides a token request. Return [`Deny`](crate::Deny) to refuse it. An `Err` means that the plugin
    /// failed, and the client gets status 500.
    ///
    /// The default answers "method not found".
    fn grant(&self, request: GrantRequest, host: &Host) -> Result<Decision> {
        let _ = (request, host);
        Err(Error::method_not_found("grant"))
    }

    /// Turns claims into an access token: printable ASCII without spaces, and unique to these claims.
    ///
    /// The default answers "method not found".
    fn mint(&self, request: MintRequest, host: &Host) -> Result<String> {
        let _ = (request, host);
        Err(Error::method_not_found("mint"))
    }

    /// Returns the JSON that the server publishes at `/plugins/{name}/keys/{format}`.
    ///
    /// The default answers "method not found".
    fn public_keys(&self, request: KeysRequest, host: &Host) -> Result<Value> {
        let _ = (request, host);
        Err(Error::method_not_found("public_keys"))
    }

    /// Adds claims to an access token, or refuses the token. If the plugin offers [the
    /// hook](Description::claims_hook) and the server's config lists it, this runs before every access token
    /// is issued, including on a refresh.
    ///
    /// The default answers "method not found".
    fn claims(&self, request: ClaimsRequest, host: &Host) -> Result<ClaimsDecision> {
        let _ = (request, host);
        Err(Error::method_not_found("claims"))
    }
}
