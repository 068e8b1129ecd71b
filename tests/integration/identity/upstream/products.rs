//! Models of real identity providers, for the simulator. Each follows the product's documentation or source,
//! and assumes the setup in docs/guides/providers.md.

use std::collections::BTreeMap;

use crate::harness::*;

/// The endpoints and behaviour of one provider product.
pub struct Product {
    pub issuer: String,
    pub authorize: String,
    pub token: String,
    pub keys: String,
    pub userinfo: String,
    /// Further members of its discovery document.
    pub metadata: Value,
    /// The scopes that it accepts.
    pub scopes: &'static [&'static str],
    /// The complete values of `prompt` that it accepts.
    pub prompts: &'static [&'static str],
    pub honours_max_age: bool,
    /// Returns the claims of the ID token, and those of userinfo.
    pub claims: fn(&Request, &UpstreamUser) -> (Value, Value),
}

/// An authorization request to the provider.
pub struct Request<'a> {
    pub parameters: &'a BTreeMap<String, String>,
    pub auth_time: i64,
}

/// A user at the provider.
#[derive(Clone, Copy)]
pub struct UpstreamUser {
    /// The number from which each product derives its ids for the user.
    pub number: u32,
    pub email: &'static str,
    /// The user's groups. Each product formats them in its own way.
    pub groups: &'static [&'static str],
}

pub const KIM: UpstreamUser = UpstreamUser { number: 1, email: "kim@example.com", groups: &["platform"] };
pub const LEE: UpstreamUser = UpstreamUser { number: 2, email: "lee@example.com", groups: &["staff"] };
pub const OUTSIDER: UpstreamUser = UpstreamUser { number: 3, email: "eve@elsewhere.example", groups: &[] };

impl UpstreamUser {
    /// The user's groups in a product's format. It is null if they have none, which omits the claim.
    fn groups_as(&self, spell: impl Fn(&str) -> String) -> Value {
        if self.groups.is_empty() {
            return Value::Null;
        }
        self.groups.iter().map(|group| spell(group)).collect()
    }

    fn uuid(&self) -> String {
        format!("bbbbbbbb-0000-0000-0000-{:012}", self.number)
    }
}

/// A generic provider at `idp.test`.
pub fn plain() -> Product {
    Product {
        issuer: "https://idp.test".into(),
        authorize: "https://idp.test/authorize".into(),
        token: "https://idp.test/token".into(),
        keys: "https://idp.test/keys".into(),
        userinfo: "https://idp.test/userinfo".into(),
        metadata: json!({}),
        scopes: &["openid", "profile", "email"],
        prompts: &["none", "login", "consent"],
        honours_max_age: true,
        claims: |_, user| (json!({"sub": user.uuid()}), json!({"sub": user.uuid()})),
    }
}

/// A YAML document that declares the provider [`plain`]. `more` contains further keys, in flow style.
pub fn plain_config(id: &str, more: &str) -> String {
    let keys =
        format!("id: {id}, type: oidc, issuer: 'https://idp.test', client_id: us, secret: {{env: SECRET}}");
    format!("---\nidentity_providers: [{{{keys}, {more}}}]\n")
}

/// Microsoft Entra ID. It lists `auth_time`, but sends it only as an optional claim, which is not set up here.
/// Its `sub` differs for each application, its groups are object ids, and it never marks an address as
/// verified.
pub fn entra() -> Product {
    const TENANT: &str = "11111111-2222-3333-4444-555555555555";
    let base = format!("https://login.microsoftonline.com/{TENANT}");
    Product {
        issuer: format!("{base}/v2.0"),
        authorize: format!("{base}/oauth2/v2.0/authorize"),
        token: format!("{base}/oauth2/v2.0/token"),
        keys: format!("{base}/discovery/v2.0/keys"),
        userinfo: "https://graph.microsoft.com/oidc/userinfo".into(),
        metadata: json!({"claims_supported": ["sub", "iss", "aud", "auth_time", "name", "tid", "email"]}),
        prompts: &["none", "login", "consent", "select_account"],
        claims: |request, user| {
            let sub = base64url(format!("{} {}", user.number, request.parameters["client_id"]));
            let object_id = |group: &str| {
                format!("aaaaaaaa-0000-0000-0000-00000000000{}", if group == "platform" { 1 } else { 2 })
            };
            let mut id_token = json!({
                "sub": sub, "oid": user.uuid(), "tid": TENANT, "ver": "2.0", "email": user.email,
                "preferred_username": user.email,
            });
            if user.groups.len() > 200 {
                id_token["_claim_names"] = json!({"groups": "src1"});
            } else {
                id_token["groups"] = user.groups_as(object_id);
            }
            (id_token, json!({"sub": sub, "email": user.email}))
        },
        ..plain()
    }
}

/// Google. It supports neither `prompt=login` nor groups, and may omit the scheme from `iss`.
pub fn google() -> Product {
    Product {
        issuer: "https://accounts.google.com".into(),
        authorize: "https://accounts.google.com/o/oauth2/v2/auth".into(),
        token: "https://oauth2.googleapis.com/token".into(),
        keys: "https://www.googleapis.com/oauth2/v3/certs".into(),
        userinfo: "https://openidconnect.googleapis.com/v1/userinfo".into(),
        metadata: json!({
            "claims_supported": ["aud", "email", "email_verified", "exp", "iat", "iss", "name", "sub"],
            "authorization_response_iss_parameter_supported": true,
        }),
        prompts: &["none", "consent", "select_account", "consent select_account"],
        honours_max_age: false,
        claims: |request, user| {
            let userinfo = json!({
                "sub": format!("10769150350006150715{}", user.number), "email": user.email, "email_verified": true,
                "hd": user.email.ends_with("@example.com").then_some("example.com"),
            });
            let more = json!({"iss": "accounts.google.com", "azp": request.parameters["client_id"]});
            (merged(userinfo.clone(), more), userinfo)
        },
        ..plain()
    }
}

/// Okta. In the code flow its ID token has few claims, and the rest are in userinfo. Groups need the scope
/// `groups`.
pub fn okta() -> Product {
    let base = "https://example.okta.com";
    Product {
        issuer: base.into(),
        authorize: format!("{base}/oauth2/v1/authorize"),
        token: format!("{base}/oauth2/v1/token"),
        keys: format!("{base}/oauth2/v1/keys"),
        userinfo: format!("{base}/oauth2/v1/userinfo"),
        metadata: json!({"claims_supported": ["iss", "sub", "auth_time", "amr", "idp", "email"]}),
        scopes: &["openid", "profile", "email", "groups"],
        claims: |request, user| {
            let sub = format!("00uexample{}", user.number);
            let mut userinfo = json!({"sub": sub, "email": user.email, "email_verified": true});
            if request.parameters["scope"].contains("groups") {
                let name = |group: &str| if group == "platform" { "grantry-admins" } else { "grantry-staff" };
                userinfo["groups"] = user.groups_as(|group| name(group).into());
            }
            (
                json!({"sub": sub, "email": user.email, "auth_time": request.auth_time, "amr": ["pwd"]}),
                userinfo,
            )
        },
        ..plain()
    }
}

/// Auth0. Its issuer ends in a slash, `updated_at` is a date, and it sends `auth_time` only for `max_age`.
pub fn auth0() -> Product {
    let base = "https://example.eu.auth0.com";
    Product {
        issuer: format!("{base}/"),
        authorize: format!("{base}/authorize"),
        token: format!("{base}/oauth/token"),
        keys: format!("{base}/.well-known/jwks.json"),
        userinfo: format!("{base}/userinfo"),
        metadata: json!({"claims_supported": ["aud", "auth_time", "email", "email_verified", "iss", "sub"]}),
        claims: |request, user| {
            let userinfo = json!({
                "sub": format!("auth0|5cb87e{}", user.number), "email": user.email, "email_verified": true,
                "updated_at": "2025-02-10T13:39:55.576Z", "https://example.com/roles": user.groups,
            });
            let auth_time = request.parameters.contains_key("max_age").then_some(request.auth_time);
            (merged(userinfo.clone(), json!({"auth_time": auth_time})), userinfo)
        },
        ..plain()
    }
}

/// Keycloak. Its groups are paths, and its realm roles are only in the access token.
pub fn keycloak() -> Product {
    let issuer = "https://keycloak.example.com/realms/corp";
    let base = format!("{issuer}/protocol/openid-connect");
    Product {
        issuer: issuer.into(),
        authorize: format!("{base}/auth"),
        token: format!("{base}/token"),
        keys: format!("{base}/certs"),
        userinfo: format!("{base}/userinfo"),
        metadata: json!({
            "claims_supported": ["aud", "sub", "iss", "auth_time", "preferred_username", "email", "acr"],
            "prompt_values_supported": ["none", "login", "consent"],
            "authorization_response_iss_parameter_supported": true,
        }),
        claims: |request, user| {
            let userinfo = json!({
                "sub": user.uuid(), "email": user.email, "email_verified": false,
                "groups": user.groups_as(|group| format!("/{group}")),
            });
            let more =
                json!({"auth_time": request.auth_time, "azp": request.parameters["client_id"], "typ": "ID"});
            (merged(userinfo.clone(), more), userinfo)
        },
        ..plain()
    }
}

/// GitLab. Its ID token has only `groups_direct`, and `groups` is in userinfo. Any user can create groups.
pub fn gitlab() -> Product {
    let base = "https://gitlab.com";
    Product {
        issuer: base.into(),
        authorize: format!("{base}/oauth/authorize"),
        token: format!("{base}/oauth/token"),
        keys: format!("{base}/oauth/discovery/keys"),
        userinfo: format!("{base}/oauth/userinfo"),
        metadata: json!({"claims_supported": ["iss", "sub", "aud", "email", "groups", "groups_direct"]}),
        claims: |request, user| {
            let mut groups: Vec<_> =
                user.groups.iter().map(|group| format!("example-corp/{group}")).collect();
            groups.extend(["admin", "hobby/platform"].map(String::from));
            let both = json!({"sub": user.number.to_string(), "email": user.email, "email_verified": true});
            let id_token =
                merged(both.clone(), json!({"auth_time": request.auth_time, "groups_direct": groups}));
            (id_token, merged(both, json!({"groups": groups})))
        },
        ..plain()
    }
}

/// Amazon Cognito. Its endpoints are on another host than its issuer, and it ignores `max_age`. Its userinfo
/// has no groups, and has booleans and numbers as strings.
pub fn cognito() -> Product {
    let issuer = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example12";
    let base = "https://example.auth.eu-west-1.amazoncognito.com/oauth2";
    Product {
        issuer: issuer.into(),
        authorize: format!("{base}/authorize"),
        token: format!("{base}/token"),
        keys: format!("{issuer}/.well-known/jwks.json"),
        userinfo: format!("{base}/userInfo"),
        honours_max_age: false,
        claims: |request, user| {
            let id_token = json!({
                "sub": user.uuid(), "email": user.email, "email_verified": true, "token_use": "id",
                "auth_time": request.auth_time, "cognito:groups": user.groups_as(str::to_owned),
            });
            let userinfo = json!({
                "sub": user.uuid(), "email": user.email, "email_verified": "true", "updated_at": "1739194795",
            });
            (id_token, userinfo)
        },
        ..plain()
    }
}
