//! What each template is given. Replaced templates rely on these names.

use serde::Serialize;

use super::messages::english_ids;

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

#[derive(Default, Serialize)]
pub struct PageForm {
    pub action: String,
    /// Names and values.
    pub hidden: Vec<(&'static str, String)>,
}

#[derive(Default, Serialize)]
pub struct PageLink {
    pub url: String,
    pub label: String,
}

#[derive(Default, Serialize)]
pub struct LoginPage {
    pub client: Option<String>,
    /// `None` if passwords are not offered.
    pub form: Option<PageForm>,
    pub username: String,
    pub providers: Vec<PageLink>,
    /// The id of a message.
    pub notice: Option<&'static str>,
}

#[derive(Default, Serialize)]
pub struct ConsentPage {
    pub client: String,
    pub username: String,
    /// Where the user is sent next. Unlike its name, a client cannot make this up.
    pub destination: String,
    /// In place of a destination: what the user must see on their device.
    pub user_code: Option<String>,
    pub can_remember: bool,
    pub description: Option<String>,
    /// The host of a client whose id is the URL of its metadata.
    pub publisher: Option<String>,
    pub logo_url: Option<String>,
    /// The client's own pages. Each label is the id of a message.
    pub links: Vec<PageLink>,
    pub scopes: Vec<ScopeLine>,
    pub form: PageForm,
    pub switch_url: String,
    pub notice: Option<&'static str>,
}

#[derive(Default, Serialize)]
pub struct ScopeLine {
    pub name: String,
    pub description: String,
    pub icon: String,
    pub value: Option<String>,
    pub value_description: Option<String>,
    /// It cannot be unticked.
    pub required: bool,
}

#[derive(Default, Serialize)]
pub struct DevicePage {
    /// It is sent by GET.
    pub form: PageForm,
    pub user_code: String,
    pub notice: Option<&'static str>,
}

#[derive(Default, Serialize)]
pub struct LogoutPage {
    pub username: String,
    pub form: PageForm,
}

#[derive(Default, Serialize)]
pub struct MessagePage {
    /// Selects the messages `<kind>-title` and `<kind>-text`.
    pub kind: &'static str,
    pub username: String,
    /// Its label is the id of a message.
    pub link: Option<PageLink>,
    pub account_url: Option<String>,
    /// For whoever the user asks for help.
    pub detail: Option<String>,
    pub request_id: Option<String>,
}

/// Its template cannot be replaced, since the scripts rely on it.
#[derive(Serialize)]
pub struct ConsolePage {
    /// `admin` or `account`.
    pub script: &'static str,
    /// The issuer's path.
    pub base: String,
    pub assets: String,
    pub issuer: String,
    pub sub: String,
    pub username: String,
    pub is_admin: bool,
    pub registration: String,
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

    /// A response has nothing to click on, and that to `prompt=none` may go to a hidden frame.
    pub fn may_be_framed(&self) -> bool {
        matches!(self, Self::FormPost { .. })
    }

    /// Each page with every optional part, and without.
    pub(super) fn samples() -> impl Iterator<Item = Self> {
        let messages = english_ids()
            .filter_map(|id| id.strip_suffix("-text"))
            .map(|kind| Self::Message(MessagePage { kind, ..MessagePage::default() }));
        let notices = english_ids()
            .filter(|id| id.starts_with("notice-"))
            .map(|id| Self::Login(LoginPage { notice: Some(id), ..LoginPage::default() }));
        let (text, notice) = (|| Some("x".to_owned()), Some("notice-expired"));
        let form = || PageForm { action: String::new(), hidden: vec![("x", String::new())] };
        let scopes = vec![
            ScopeLine { value: text(), value_description: text(), required: true, ..ScopeLine::default() },
            ScopeLine::default(),
        ];
        let link = || PageLink { url: String::new(), label: "try-again".into() };
        [
            Self::Login(LoginPage::default()),
            Self::Login(LoginPage {
                client: text(),
                form: Some(form()),
                providers: vec![PageLink::default()],
                notice,
                ..LoginPage::default()
            }),
            Self::Consent(ConsentPage::default()),
            Self::Consent(ConsentPage {
                scopes,
                form: form(),
                notice,
                user_code: text(),
                can_remember: true,
                description: text(),
                publisher: text(),
                logo_url: text(),
                links: vec![link()],
                ..ConsentPage::default()
            }),
            Self::Device(DevicePage::default()),
            Self::Device(DevicePage { form: form(), notice, ..DevicePage::default() }),
            Self::FormPost { form: form() },
            Self::Logout(LogoutPage { form: form(), ..LogoutPage::default() }),
            Self::Message(MessagePage {
                kind: "bad-request",
                link: Some(link()),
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
