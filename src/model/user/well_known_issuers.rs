//! What Grantry knows about particular issuers: where anyone can create an account, which claims restrict the users
//! there, and which issuers need special handling.

use url::Url;

use crate::model::Provider;

/// The hosts of issuers at which anyone can create an account, without `www.`. A company's own tenant or installation
/// is on another host.
const OPEN_HOSTS: &[&str] = &[
    "access.line.me",
    "account.apple.com",
    "accounts.google.com",
    "accounts.spotify.com",
    "api.login.yahoo.com",
    "apis.roblox.com",
    "app.simplelogin.io",
    "appleid.apple.com",
    "auth.atlassian.com",
    "auth.login.yahoo.co.jp",
    "cilogon.org",
    "codeberg.org",
    "discord.com",
    "dropbox.com",
    "facebook.com",
    "gitea.com",
    "github.com",
    "gitlab.com",
    "huggingface.co",
    "id.twitch.tv",
    "identity.lego.com",
    "identity.xero.com",
    "issuer.hello.coop",
    "kauth.kakao.com",
    "limited.facebook.com",
    "linkedin.com",
    "login.docker.com",
    "login.klarna.com",
    "login.live.com",
    "login.salesforce.com",
    "mojeid.cz",
    "oauth.battle.net",
    "oauth.platform.intuit.com",
    "oauth.telegram.org",
    "orcid.org",
    "paypal.com",
    "secure.login.gov",
    "slack.com",
    "test.salesforce.com",
    "web.verimi.de",
];

/// The hosts of Microsoft Entra. The first segment of an issuer's path is the tenant.
const MICROSOFT_HOSTS: &[&str] = &[
    "login.chinacloudapi.cn",
    "login.microsoft.com",
    "login.microsoftonline.com",
    "login.microsoftonline.us",
    "login.partner.microsoftonline.cn",
    "login.windows.net",
    "sts.windows.net",
];

/// The tenants that admit anyone. The last is the tenant of all personal Microsoft accounts.
const OPEN_MICROSOFT_TENANTS: &[&str] =
    &["common", "organizations", "consumers", "9188040d-6c67-4c5b-b112-36a304b66dad"];

/// Claims that are the same for all users of an issuer, or whose value each user chooses.
const NON_RESTRICTING_CLAIMS: &[&str] = &[
    "acr",
    "amr",
    "aud",
    "azp",
    "birthdate",
    "email_verified",
    "family_name",
    "gender",
    "given_name",
    "iss",
    "locale",
    "middle_name",
    "name",
    "phone_number_verified",
    "picture",
    "ver",
    "website",
    "xms_edov",
    "zoneinfo",
];

impl Provider {
    pub fn is_google(&self) -> bool {
        self.issuer
            .as_deref()
            .is_some_and(|issuer| issuer.trim_end_matches('/') == "https://accounts.google.com")
    }

    pub fn is_entra(&self) -> bool {
        self.entra_tenant().is_some()
    }

    /// The tenant in the issuer URL, if the issuer is Microsoft Entra.
    pub fn entra_tenant(&self) -> Option<String> {
        let url = Url::parse(self.issuer.as_deref()?).ok()?;
        if !MICROSOFT_HOSTS.contains(&url.host_str()?) {
            return None;
        }
        url.path_segments()?.next().map(str::to_owned)
    }

    /// Whether anyone on the internet could sign in through this provider, although `allow_anyone` is not set.
    pub fn is_unintentionally_open(&self) -> bool {
        !self.allow_anyone
            && self.issuer.as_deref().is_some_and(is_open_to_anyone)
            && !self.restricts_its_users()
    }

    fn restricts_its_users(&self) -> bool {
        if self.hosted_domain().is_some_and(|domain| domain != Self::ANY_HOSTED_DOMAIN) {
            return true;
        }
        self.require_claims.iter().any(|(claim, values)| match claim.as_str() {
            // `tid` is the user's tenant in Microsoft Entra. It restricts nothing if one allowed tenant admits
            // anyone.
            "tid" => !values.iter().any(|tenant| is_open_microsoft_tenant(tenant)),
            other => !NON_RESTRICTING_CLAIMS.contains(&other),
        })
    }
}

fn is_open_to_anyone(issuer: &str) -> bool {
    let Ok(url) = Url::parse(issuer) else { return false };
    let host = url.host_str().unwrap_or_default().trim_start_matches("www.").trim_end_matches('.');
    if MICROSOFT_HOSTS.contains(&host) {
        let tenant = url.path_segments().and_then(|mut segments| segments.next());
        return tenant.is_some_and(is_open_microsoft_tenant);
    }
    OPEN_HOSTS.contains(&host)
}

fn is_open_microsoft_tenant(tenant: &str) -> bool {
    OPEN_MICROSOFT_TENANTS.iter().any(|open| open.eq_ignore_ascii_case(tenant))
}
