//! Warns once a day about secrets that expire soon. A reload warns too, but the files may not change for months.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use crate::{
    admin::inventory::{self, ExpiringSecret},
    model::Period,
    reconcile::LiveEngine,
};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Period = Period::from_secs(86_400);

pub async fn run(live: Arc<LiveEngine>) {
    let mut last_warned = live.engine().services.clock.now();
    loop {
        sleep(CHECK_INTERVAL).await;
        let engine = live.engine();
        let now = engine.services.clock.now();
        if now < last_warned + WARNING_INTERVAL {
            continue;
        }

        let Ok(expiring) = inventory::expiring_secrets(&engine).await else { continue };
        last_warned = now;
        for ExpiringSecret { kind, name, origin, secret } in expiring {
            tracing::warn!(
                kind,
                name,
                origin,
                source = secret.source,
                expires = secret.expires.map(|time| time.to_string()),
                last_used = secret.last_used.map(|time| time.to_string()),
                "a secret is about to expire"
            );
        }
    }
}
