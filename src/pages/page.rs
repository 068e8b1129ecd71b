//! The variables of each template. Operators' own templates rely on these field names, so do not rename them.

use serde::Serialize;

use super::messages::english_ids;

/// A page to render. The variant selects the template.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Page {
    Login(LoginPage),
    Consent(ConsentPage),
    Device(DevicePage),
    FormPost { form: PageForm },
    Logout(LogoutPage),
    Message(MessagePage),
    Console(ConsolePage),
}

/// A form's target and hidden fields.
#[derive(Default, Serialize)]
pub struct PageForm {
    pub action: String,
    /// The names and values of the hidden fields.
    pub hidden: Vec<(String, String)>,
}

/// A link. Its label is text or the id of a message, depending on the page.
#[derive(Default, Serialize)]
pub struct PageLink {
    pub url: String,
    pub label: String,
}

/// The variables of the `login` template.
#[derive(Default, Serialize)]
pub struct LoginPage {
    pub client: Option<String>,
    /// `None` if passwords are not offered.
    pub form: Option<PageForm>,
    pub username: String,
    pub providers: Vec<PageLink>,
    /// The id of a message to show, such as `notice-wrong-password`.
    pub notice: Option<&'static str>,
    /// How long the user must wait after too many wrong passwords.
    pub wait_minutes: Option<u64>,
}

/// The variables of the `consent` template.
#[derive(Default, Serialize)]
pub struct ConsentPage {
    pub client: String,
    pub username: String,
    /// Where the user is redirected. A client can choose any name, but cannot fake this.
    pub destination: String,
    /// In the device flow, the code that the user must see on their device. It replaces `destination`.
    pub user_code: Option<String>,
    pub can_remember: bool,
    /// Whether the box for remembering the answer is ticked.
    pub remember: bool,
    pub description: Option<String>,
    /// The host of a client whose id is the URL of its metadata.
    pub publisher: Option<String>,
    pub logo_url: Option<String>,
    /// The client's own pages. Each label is the id of a message.
    pub links: Vec<PageLink>,
    pub scopes: Vec<ScopeLine>,
    pub form: PageForm,
    /// The link for signing in as another user. It is empty if a proxy decides who the user is.
    pub switch_url: String,
    pub notice: Option<&'static str>,
}

/// One scope on the consent page.
#[derive(Default, Serialize)]
pub struct ScopeLine {
    pub name: String,
    pub description: String,
    pub icon: String,
    /// For a structured scope, the `value` in `base:value`.
    pub value: Option<String>,
    pub value_description: Option<String>,
    /// The user cannot deselect the scope.
    pub required: bool,
    /// `false` if the user has unticked the scope before.
    pub ticked: bool,
}

/// The variables of the `device` template.
#[derive(Default, Serialize)]
pub struct DevicePage {
    /// This form is submitted by GET.
    pub form: PageForm,
    pub user_code: String,
    pub notice: Option<&'static str>,
    /// How long the user must wait after too many wrong codes.
    pub wait_minutes: Option<u64>,
}

/// The variables of the `logout` template, which asks for confirmation.
#[derive(Default, Serialize)]
pub struct LogoutPage {
    pub username: String,
    pub form: PageForm,
    /// The id of a message that says why the last submission did not sign the user out.
    pub notice: Option<&'static str>,
}

/// The variables of the `message` template, which shows an error or a confirmation.
#[derive(Default, Serialize)]
pub struct MessagePage {
    /// Selects the messages `<kind>-title` and `<kind>-text`.
    pub kind: &'static str,
    pub username: String,
    /// The name of the account that was refused.
    pub refused_user: Option<String>,
    /// How long the user must wait after too many attempts.
    pub wait_minutes: Option<u64>,
    /// The main way on. Its label is the id of a message.
    pub link: Option<PageLink>,
    /// Further ways on. Each label is the id of a message.
    pub other_links: Vec<PageLink>,
    pub account_url: Option<String>,
    /// The technical description of an error, for support staff.
    pub detail: Option<String>,
    pub request_id: Option<String>,
}

/// The variables of the `console` template. Operators cannot replace that template, because the scripts rely on it.
#[derive(Serialize)]
pub struct ConsolePage {
    /// `admin` or `account`.
    pub script: &'static str,
    /// The issuer's path.
    pub base: String,
    /// The URL of the folder with the scripts and the stylesheet.
    pub assets: String,
    pub issuer: String,
    pub sub: String,
    pub username: String,
    pub is_admin: bool,
    /// Whether the menu has the page for registrations.
    pub offers_registration: bool,
}

impl Page {
    pub(super) fn template(&self) -> &'static str {
        match self {
            Self::Login(_) => "login",
            Self::Consent(_) => "consent",
            Self::Device(_) => "device",
            Self::FormPost { .. } => "form_post",
            Self::Logout(_) => "logout",
            Self::Message(_) => "message",
            Self::Console(_) => "console",
        }
    }

    /// Only `form_post` may be framed. It has nothing to click, and a `prompt=none` request may run in a hidden
    /// frame.
    pub fn may_be_framed(&self) -> bool {
        matches!(self, Self::FormPost { .. })
    }

    /// Samples for testing the templates at load: each page with and without its optional parts, and each message.
    pub(super) fn samples() -> impl Iterator<Item = Self> {
        let messages = english_ids()
            .filter_map(|id| id.strip_suffix("-text"))
            .map(|kind| Self::Message(MessagePage { kind, ..MessagePage::default() }));
        let notices = english_ids()
            .filter(|id| id.starts_with("notice-"))
            .map(|id| Self::Login(LoginPage { notice: Some(id), ..LoginPage::default() }));
        let text = || Some("x".to_owned());
        let notice = Some("notice-expired");
        let form = || PageForm { action: String::new(), hidden: vec![("x".into(), String::new())] };
        let scopes = vec![
            ScopeLine { value: text(), value_description: text(), required: true, ..ScopeLine::default() },
            ScopeLine { ticked: true, ..ScopeLine::default() },
        ];
        let link = || PageLink { url: String::new(), label: "try-again".into() };
        [
            Self::Login(LoginPage::default()),
            Self::Login(LoginPage {
                client: text(),
                form: Some(form()),
                providers: vec![PageLink::default()],
                notice,
                wait_minutes: Some(2),
                ..LoginPage::default()
            }),
            Self::Consent(ConsentPage::default()),
            Self::Consent(ConsentPage {
                scopes,
                form: form(),
                notice,
                user_code: text(),
                can_remember: true,
                remember: true,
                switch_url: "x".into(),
                description: text(),
                publisher: text(),
                logo_url: text(),
                links: vec![link()],
                ..ConsentPage::default()
            }),
            Self::Device(DevicePage::default()),
            Self::Device(DevicePage { form: form(), notice, wait_minutes: Some(1), ..DevicePage::default() }),
            Self::FormPost { form: form() },
            Self::Logout(LogoutPage::default()),
            Self::Logout(LogoutPage { form: form(), notice, ..LogoutPage::default() }),
            Self::Message(MessagePage {
                kind: "bad-request",
                link: Some(link()),
                other_links: vec![link()],
                refused_user: text(),
                wait_minutes: Some(2),
                account_url: text(),
                detail: text(),
                request_id: text(),
                ..MessagePage::default()
            }),
        ]
        .into_iter()
        .chain(messages)
        .chain(notices)
    }
}
