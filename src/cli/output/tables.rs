//! The tables that `clients list`, `users list` and `keys list` print.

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

/// A cell that is longer than this does not widen its column, so that one long name cannot push the other rows
/// off the screen.
const MAX_COLUMN_WIDTH: usize = 48;

/// One row for each client, followed by rows for its secrets if they add information.
pub fn clients(clients: &[ClientRow]) -> String {
    let mut rows = Vec::new();
    for client in clients {
        let origin = match &client.reason {
            Some(reason) => format!("{}; {reason}", client.origin),
            None => client.origin.clone(),
        };
        rows.push([client.client_id.clone(), state_cell(client.state), time_cell(client.last_used), origin]);
        // A single secret without an expiry would only repeat its client's row.
        if client.secrets.len() > 1 || client.secrets.iter().any(|secret| secret.expires.is_some()) {
            rows.extend(client.secrets.iter().map(secret_row));
        }
    }
    table(["CLIENT", "STATE", "LAST USED", "ORIGIN"], rows)
}

fn secret_row(secret: &SecretRow) -> [String; 4] {
    let end = secret.expires.map(|expires| format!(", until {expires}")).unwrap_or_default();
    let source = secret.source.as_deref().unwrap_or("the API");
    let state = if secret.replaced { "replaced" } else { "" };
    [format!("  {}", secret.field), state.into(), time_cell(secret.last_used), format!("{source}{end}")]
}

pub fn users(users: &[UserRow]) -> String {
    let rows = users.iter().map(|user| {
        let username = user.username.clone().unwrap_or_else(|| "-".into());
        [user.sub.clone(), username, state_cell(user.state), time_cell(user.last_login), user.origin.clone()]
    });
    table(["SUB", "USERNAME", "STATE", "LAST LOGIN", "ORIGIN"], rows.collect())
}

pub fn keys(keys: &[KeyRow]) -> String {
    let rows = keys.iter().map(|key| {
        let [from, until, published] = [key.signs_from, key.signs_until, key.published_until].map(time_cell);
        [
            key.kid.clone(),
            key.algorithm.to_string(),
            state_cell(key.state),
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

/// The name that a state has in JSON.
fn state_cell(state: impl serde::Serialize) -> String {
    json!(state).as_str().unwrap_or_default().to_owned()
}

fn time_cell(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "-".into(), |time| time.to_string())
}

fn table<const N: usize>(heading: [&str; N], rows: Vec<[String; N]>) -> String {
    let rows = [heading.map(str::to_owned)].into_iter().chain(rows);
    let rows: Vec<_> = rows.map(|row| row.map(|cell| escape_unprintable(&cell))).collect();
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).filter(|width| *width <= MAX_COLUMN_WIDTH).max()
    };
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}
