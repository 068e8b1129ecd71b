//! Clients, users and keys as tables.

use serde_json::json;

use super::escape_unprintable;
use crate::{
    admin::{
        inventory::{ClientRow, SecretRow},
        signing_keys::KeyRow,
        users::UserRow,
    },
    model::Timestamp,
};

/// One long name must not push every other row's columns off the screen.
const MAX_COLUMN_WIDTH: usize = 48;

pub fn clients(clients: &[ClientRow]) -> String {
    let rows = clients.iter().flat_map(|client| {
        let origin =
            client.reason.iter().fold(client.origin.clone(), |origin, reason| format!("{origin}; {reason}"));
        let own = [client.client_id.clone(), state(client.state), time(client.last_used), origin];
        // A lone secret that lasts says nothing that its client's row does not.
        let has_story =
            client.secrets.len() > 1 || client.secrets.iter().any(|secret| secret.expires.is_some());
        [own].into_iter().chain(client.secrets.iter().filter(move |_| has_story).map(secret_row))
    });
    table(["CLIENT", "STATE", "LAST USED", "ORIGIN"], rows.collect())
}

fn secret_row(secret: &SecretRow) -> [String; 4] {
    let end = secret.expires.map(|expires| format!(", until {expires}")).unwrap_or_default();
    let source = secret.source.as_deref().unwrap_or("the API");
    let state = if secret.replaced { "replaced" } else { "" };
    [format!("  {}", secret.field), state.into(), time(secret.last_used), format!("{source}{end}")]
}

pub fn users(users: &[UserRow]) -> String {
    let rows = users.iter().map(|user| {
        let username = user.username.clone().unwrap_or_else(|| "-".into());
        [user.sub.clone(), username, state(user.state), time(user.last_login), user.origin.clone()]
    });
    table(["SUB", "USERNAME", "STATE", "LAST LOGIN", "ORIGIN"], rows.collect())
}

pub fn keys(keys: &[KeyRow]) -> String {
    let rows = keys.iter().map(|key| {
        let [from, until, published] = [key.signs_from, key.signs_until, key.published_until].map(time);
        [
            key.kid.clone(),
            key.algorithm.to_string(),
            state(key.state),
            key.origin.into(),
            from,
            until,
            published,
        ]
    });
    table(
        ["KID", "ALGORITHM", "STATE", "ORIGIN", "SIGNS FROM", "SIGNS UNTIL", "PUBLISHED UNTIL"],
        rows.collect(),
    )
}

fn state(state: impl serde::Serialize) -> String {
    json!(state).as_str().unwrap_or_default().to_owned()
}

fn time(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "-".into(), |time| time.to_string())
}

fn table<const N: usize>(heading: [&str; N], rows: Vec<[String; N]>) -> String {
    let rows = [heading.map(str::to_owned)].into_iter().chain(rows);
    let rows: Vec<_> = rows.map(|row| row.map(|cell| escape_unprintable(&cell))).collect();
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).filter(|own| *own <= MAX_COLUMN_WIDTH).max()
    };
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}
