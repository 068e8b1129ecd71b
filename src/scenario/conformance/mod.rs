//! Checks a plugin against the contract: its replies, unusual and malformed input, concurrency and its
//! deadline.

mod evaluate;
mod probes;

use std::{collections::HashSet, net::Ipv4Addr, time::Duration};

use futures_util::future::join_all;
use serde::Serialize;
use tokio::time::Instant;

use crate::{
    model::random,
    oauth::{Caller, Engine, PluginHost},
    plugin::Plugin,
};
use evaluate::ProbeReply;
use probes::{Probe, ProbeBuilder};

/// How many times each batch of concurrent calls is sent.
const ROUNDS: usize = 4;
const MAX_CONCURRENT_CALLS: usize = 16;

/// The outcome of one check: a line in the output of `grantry plugin test`.
#[derive(Serialize)]
pub struct ConformanceCheck {
    pub name: String,
    pub passed: bool,
    /// What the plugin answered, or how that breaks the contract.
    pub detail: String,
    /// Whether a token would have been issued.
    #[serde(skip)]
    pub allowed: bool,
}

/// The checks of one running plugin.
pub struct ConformanceRun<'a> {
    pub engine: &'a Engine,
    pub plugin: &'a Plugin,
    /// The form parameters of a request that the plugin should allow.
    pub parameters: &'a [(String, String)],
}

impl ConformanceRun<'_> {
    /// Sends every probe, one at a time, and then checks that none took longer than the plugin's `timeout`.
    pub async fn run_sequential(&self, report: &mut dyn FnMut(ConformanceCheck)) {
        let mut tokens = HashSet::new();
        let mut slowest = Duration::ZERO;
        let mut first_late_probe = None;
        for probe in self.probes().all() {
            let started = Instant::now();
            let reply = self.send(&probe).await.and_then(|reply| check_token_is_new(reply, &mut tokens));
            slowest = slowest.max(started.elapsed());
            if started.elapsed() >= self.plugin.timeout.duration() {
                first_late_probe.get_or_insert_with(|| probe.name.clone());
            }
            report(ConformanceCheck::new(probe.name, reply));
        }

        let timeout = self.plugin.timeout;
        report(ConformanceCheck {
            name: "deadline".into(),
            passed: first_late_probe.is_none(),
            detail: match first_late_probe {
                Some(name) => format!("`{name}` took longer than its `timeout` of {timeout}"),
                None => format!("the slowest call took {} ms, of {timeout}", slowest.as_millis()),
            },
            allowed: false,
        });
    }

    /// Sends each ordinary probe many times at once. It sends no more calls than the plugin has workers, so that
    /// no call spends its deadline in the queue.
    pub async fn run_concurrent(&self, report: &mut dyn FnMut(ConformanceCheck)) {
        let concurrency = self.plugin.workers().min(MAX_CONCURRENT_CALLS);
        for (index, probe) in self.probes().ordinary().into_iter().enumerate() {
            let reply = self.send_rounds(index, concurrency).await;
            report(ConformanceCheck::new(format!("{}, {concurrency} at once", probe.name), reply));
        }
    }

    /// Sends the ordinary probe at `index` in concurrent batches, until a reply breaks the contract.
    async fn send_rounds(&self, index: usize, concurrency: usize) -> Result<ProbeReply, String> {
        let mut tokens = HashSet::new();
        for _ in 0..ROUNDS {
            // Each probe is built anew, so that it has its own `jti` and request id.
            let probes: Vec<_> =
                (0..concurrency).map(|_| self.probes().ordinary().swap_remove(index)).collect();
            for reply in join_all(probes.iter().map(|probe| self.send(probe))).await {
                check_token_is_new(reply?, &mut tokens)?;
            }
        }
        Ok(ProbeReply::Other(format!("{ROUNDS} rounds were answered")))
    }

    fn probes(&self) -> ProbeBuilder<'_> {
        ProbeBuilder { run: self, now: self.engine.services.clock.now() }
    }

    async fn send(&self, probe: &Probe) -> Result<ProbeReply, String> {
        let caller = Caller { request_id: random::id(), ip: Ipv4Addr::LOCALHOST.into() };
        let host = PluginHost::new(self.engine, &caller, self.engine.services.clock.now());
        evaluate::send_and_evaluate(self, &host, probe).await
    }
}

/// Adds a minted token to `tokens`, and fails if it was there already. Other replies pass through.
fn check_token_is_new(reply: ProbeReply, tokens: &mut HashSet<String>) -> Result<ProbeReply, String> {
    match &reply {
        ProbeReply::Token(token) if !tokens.insert(token.clone()) => {
            Err("it minted the same `token` for claims with another `jti`".into())
        }
        _ => Ok(reply),
    }
}

impl ConformanceCheck {
    fn new(name: String, reply: Result<ProbeReply, String>) -> Self {
        match reply {
            Ok(reply) => Self {
                name,
                passed: true,
                detail: reply.to_string(),
                allowed: matches!(reply, ProbeReply::Allow),
            },
            Err(detail) => Self { name, passed: false, detail, allowed: false },
        }
    }
}
