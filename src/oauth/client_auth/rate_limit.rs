//! Rate limits for clients. Each replica counts in its own memory, so counting costs no write.

use std::{
    collections::BTreeMap,
    net::IpAddr,
    sync::{Arc, Mutex, PoisonError},
};

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter, clock::Clock};

use crate::{
    identity::network_of,
    model::{Rate, RecordId},
    oauth::{Engine, ErrorCode, Refusal},
    registry::RegisteredClient,
    telemetry::METRICS,
};

type Limiter = DefaultKeyedRateLimiter<(RecordId, Option<IpAddr>)>;

/// One limiter for each configured rate. The clients that have that rate are its keys.
#[derive(Default)]
pub struct RateLimits(Mutex<BTreeMap<Rate, Arc<Limiter>>>);

impl RateLimits {
    /// `None` for a rate too high to count.
    fn limiter(&self, rate: Rate) -> Option<Arc<Limiter>> {
        let quota = Quota::with_period(rate.period.duration() / rate.count.get())?.allow_burst(rate.count);
        let mut limiters = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Some(limiters.entry(rate).or_insert_with(|| Arc::new(RateLimiter::keyed(quota))).clone())
    }

    /// Frees the state of clients that have not called recently.
    pub fn remove_idle(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).retain(|_, limiter| {
            limiter.retain_recent();
            limiter.shrink_to_fit();
            !limiter.is_empty()
        });
    }
}

/// Counts a request, and refuses it if the client is over its rate. A caller that named the client without a secret
/// passes its address and is counted by that address, so that it cannot use up the rate of other callers.
pub(super) fn count_and_check(
    engine: &Engine,
    client: &RegisteredClient,
    unauthenticated_ip: Option<IpAddr>,
) -> Result<(), Refusal> {
    let Some(rate) = client.rate_limit.or(engine.settings().limits.client_rate) else { return Ok(()) };
    let Some(limiter) = engine.services.rate_limits.as_ref().and_then(|limits| limits.limiter(rate)) else {
        return Ok(());
    };
    limiter.check_key(&(client.binding.id, unauthenticated_ip.map(network_of))).map_err(|denial| {
        METRICS.shed_requests.with_label_values(&["client_rate"]).inc();
        let seconds = denial.wait_time_from(limiter.clock().now()).as_secs().cast_signed() + 1;
        let name = if client.rate_limit.is_some() { "its rate_limit" } else { "server.limits.client_rate" };
        let refusal = Refusal::new(
            ErrorCode::Throttled(seconds),
            format!("client '{}' has exceeded {name} ({rate})", client.client_id),
        );
        if client.rate_limit.is_some() { refusal.decided_by(client.at_key("rate_limit")) } else { refusal }
    })
}
