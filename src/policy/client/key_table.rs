//! The security decisions about each config key of a client, such as `redirect_uris`, in one table.
//!
//! The table must name every field of [`Client`], so a new key does not compile until it has a row. No column
//! has a default.

use std::sync::LazyLock;

use super::redirect::redirect_destinations;
use crate::model::Client;

/// Builds `CLIENT_KEYS`, and a `Client` literal that makes the compiler report a field without a row.
macro_rules! client_keys {
    ($($key:ident: $teams:expr, $registration:expr, $blank:expr, $on_change:expr;)*) => {
        /// One row for each field of [`Client`].
        pub const CLIENT_KEYS: &[ClientKey] = {
            use {BlankValue::*, OnChange::*, RegistrationAccess::*, TeamAccess::*};
            &[$(ClientKey {
                name: stringify!($key),
                teams: $teams,
                registration: $registration,
                blank: $blank,
                on_change: $on_change,
                is_set: |client| is_not_default(&client.$key),
            }),*]
        };

        // "missing field" here means that a key of `Client` has no row in the table below.
        const _: fn() -> Client = || Client { $($key: Default::default()),* };
    };
}

// To add a key, add a row and decide each column. The enums below explain the choices. Then ask:
//
// - Can a value be invalid, or contradict another key? Check it in `check_client`, which every writer calls.
// - Is the key safe for teams only with some values? Refuse the others in `config/checks/teams/client.rs`.
// - Is it a URL that Grantry calls? Fetch it with the address filter, as `jwks_uri` is fetched, and add it to
//   `check_private_addresses` in `config/checks/teams/urls.rs`.
// - Does leaving it out mean something other than an empty value? Give rules that value in `implied_value` in
//   `policy/rule/view.rs`.
// - Does it make the client's requests need something more? Make `grantry test` send that, in `scenario/suite/`.
//
// A plan marks every change to a new key as widening access. To be more precise, add the key to `widening.rs` in
// `reconcile/review/`.
client_keys! {
    // Key                                 Teams         Registration         Blank    When it changes
    client_name:                           Teams,        ClientsAndResources, Unset,   KeepsTokens;
    client_uri:                            Teams,        ClientsAndResources, Unset,   KeepsTokens;
    logo_uri:                              Teams,        ClientsAndResources, Unset,   KeepsTokens;
    tos_uri:                               Teams,        ClientsAndResources, Unset,   KeepsTokens;
    policy_uri:                            Teams,        ClientsAndResources, Unset,   KeepsTokens;
    contacts:                              Teams,        ClientsAndResources, Unset,   KeepsTokens;
    software_id:                           Teams,        ClientsAndResources, Unset,   KeepsTokens;
    software_version:                      Teams,        ClientsAndResources, Unset,   KeepsTokens;
    token_endpoint_auth_method:            Teams,        ClientsAndResources, Unset,   EndsTokensIf(became_public);
    token_endpoint_auth_signing_alg:       Teams,        ClientsAndResources, Unset,   KeepsTokens;
    jwks:                                  Teams,        ClientsAndResources, Unset,   KeepsTokens;
    jwks_uri:                              Teams,        ClientsAndResources, Unset,   KeepsTokens;

    redirect_uris:                         Teams,        Clients,             Unset,   EndsApprovalsIf(redirect_hosts_changed);
    post_logout_redirect_uris:             Teams,        Clients,             Unset,   KeepsTokens;
    grant_types:                           Teams,        Clients,             Refused, KeepsTokens;
    response_types:                        Teams,        Clients,             Refused, KeepsTokens;
    application_type:                      Teams,        Clients,             Unset,   KeepsTokens;
    initiate_login_uri:                    Teams,        Clients,             Unset,   KeepsTokens;
    subject_type:                          Teams,        Clients,             Unset,   KeepsTokens;
    sector_identifier_uri:                 Teams,        Clients,             Unset,   KeepsTokens;
    default_max_age:                       Teams,        Clients,             Unset,   KeepsTokens;
    require_auth_time:                     Teams,        Clients,             Unset,   KeepsTokens;
    default_acr_values:                    Teams,        Clients,             Unset,   KeepsTokens;
    request_uris:                          Teams,        Clients,             Unset,   KeepsTokens;
    request_object_signing_alg:            Teams,        Clients,             Unset,   KeepsTokens;
    id_token_signed_response_alg:          Teams,        Clients,             Unset,   KeepsTokens;
    id_token_encrypted_response_alg:       Teams,        Clients,             Unset,   KeepsTokens;
    id_token_encrypted_response_enc:       Teams,        Clients,             Unset,   KeepsTokens;
    userinfo_signed_response_alg:          Teams,        Clients,             Unset,   KeepsTokens;
    userinfo_encrypted_response_alg:       Teams,        Clients,             Unset,   KeepsTokens;
    userinfo_encrypted_response_enc:       Teams,        Clients,             Unset,   KeepsTokens;
    require_signed_request_object:         Teams,        Clients,             Unset,   KeepsTokens;
    require_pushed_authorization_requests: Teams,        Clients,             Unset,   KeepsTokens;
    dpop_bound_access_tokens:              Teams,        Clients,             Unset,   KeepsTokens;
    backchannel_logout_uri:                Teams,        Clients,             Unset,   KeepsTokens;
    backchannel_logout_session_required:   Teams,        Clients,             Unset,   KeepsTokens;

    client_id:                             Teams,        Ignored,             Unset,   KeepsTokens;
    description:                           Teams,        Ignored,             Unset,   KeepsTokens;
    // A registration asks for scopes with `scope`, and gets only those that are open to it.
    scopes:                                Teams,        Ignored,             Unset,   KeepsTokens;
    default_scopes:                        Teams,        Ignored,             Refused, KeepsTokens;
    audience:                              Teams,        Ignored,             Unset,   KeepsTokens;
    identity_providers:                    Teams,        Ignored,             Refused, KeepsTokens;
    roles:                                 Teams,        Ignored,             Refused, KeepsTokens;
    claims:                                Teams,        Ignored,             Unset,   KeepsTokens;
    metadata:                              Teams,        Ignored,             Unset,   KeepsTokens;
    tokens:                                Teams,        Ignored,             Unset,   KeepsTokens;
    reuse_refresh_token:                   Teams,        Ignored,             Unset,   KeepsTokens;
    grant_attributes:                      Teams,        Ignored,             Unset,   KeepsTokens;
    app:                                   Teams,        Ignored,             Unset,   KeepsTokens;

    allow_introspection:                   PlatformOnly, Ignored,             Unset,   KeepsTokens;
    protected_resource:                    PlatformOnly, Ignored,             Unset,   KeepsTokens;
    rate_limit:                            PlatformOnly, Ignored,             Unset,   KeepsTokens;
    legacy:                                PlatformOnly, Ignored,             Unset,   KeepsTokens;
    authorities:                           PlatformOnly, Ignored,             Unset,   KeepsTokens;
}

/// The decisions about one key of a client.
pub struct ClientKey {
    pub name: &'static str,
    pub teams: TeamAccess,
    pub registration: RegistrationAccess,
    pub blank: BlankValue,
    pub on_change: OnChange,
    /// Whether a client has a value for this key other than the default of its type.
    pub is_set: fn(&Client) -> bool,
}

/// Whether a client in a delegated folder may have a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TeamAccess {
    /// Teams may set the key. It affects only their own client.
    Teams,
    /// A team may not set the key, because it gives power over other clients or lifts a limit of the platform.
    PlatformOnly,
}

/// Whether dynamic registration (RFC 7591) and client ID metadata documents may set a key. With open
/// registration, anybody on the network can then choose its value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RegistrationAccess {
    /// Only the files and the admin APIs set the key. Registration ignores it.
    Ignored,
    /// A self-registered client may set the key.
    Clients,
    /// A self-registered client or protected resource may set the key.
    ClientsAndResources,
}

/// What a key means when a config file has nothing after it, as in `roles:`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlankValue {
    /// The key counts as absent.
    Unset,
    /// The file is refused. Choose this for a key whose absence allows more, so that deleting its value or its
    /// last item cannot lift the restriction.
    Refused,
}

/// What a change to a key does to the tokens and approvals that the client already has. Each function gets the
/// client before and after the change.
#[derive(Clone, Copy)]
pub enum OnChange {
    /// Tokens and approvals stay valid.
    KeepsTokens,
    /// All tokens and approvals end if the function returns true.
    EndsTokensIf(fn(&Client, &Client) -> bool),
    /// The approvals of a self-registered client end if the function returns true.
    EndsApprovalsIf(fn(&Client, &Client) -> bool),
}

/// The keys that a self-registered client may set.
pub fn client_metadata_keys() -> &'static [&'static str] {
    static NAMES: LazyLock<Vec<&str>> =
        LazyLock::new(|| names_where(|key| key.registration != RegistrationAccess::Ignored));
    &NAMES
}

/// The keys that a self-registered protected resource may set.
pub fn resource_metadata_keys() -> &'static [&'static str] {
    static NAMES: LazyLock<Vec<&str>> =
        LazyLock::new(|| names_where(|key| key.registration == RegistrationAccess::ClientsAndResources));
    &NAMES
}

fn names_where(condition: impl Fn(&ClientKey) -> bool) -> Vec<&'static str> {
    CLIENT_KEYS.iter().filter(|key| condition(key)).map(|key| key.name).collect()
}

fn is_not_default<T: Default + PartialEq>(value: &T) -> bool {
    *value != T::default()
}

/// Once a client is public, its existing refresh tokens would work without any credential.
fn became_public(before: &Client, after: &Client) -> bool {
    after.is_public() && !before.is_public()
}

/// Whether the client's codes go to other hosts than before. Users approved the hosts that they were shown.
pub(super) fn redirect_hosts_changed(before: &Client, after: &Client) -> bool {
    redirect_destinations(before) != redirect_destinations(after)
}
