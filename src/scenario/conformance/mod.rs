//! Holds a plugin against the contract: its replies, odd and malformed input, concurrency and its deadline.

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

const ROUNDS: usize = 4;
const MAX_CONCURRENT_CALLS: usize = 16;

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

pub struct ConformanceRun<'a> {
    pub engine: &'a Engine,
    pub plugin: &'a Plugin,
    /// The form of a request that the plugin should allow.
    pub parameters: &'a [(String, String)],
}

impl ConformanceRun<'_> {
    pub async fn run_sequential(&self, report: &mut dyn FnMut(ConformanceCheck)) {
        let (mut slowest, mut tokens) = (Duration::ZERO, HashSet::new());
        let mut missed = None;
        for probe in self.probes().all() {
            let started = Instant::now();
            let answer = self.send(&probe).await.and_then(|answer| check_token_is_new(answer, &mut tokens));
            slowest = slowest.max(started.elapsed());
            if started.elapsed() >= self.plugin.timeout.duration() {
                missed.get_or_insert_with(|| probe.name.clone());
            }
            report(ConformanceCheck::new(probe.name, answer));
        }
        let timeout = self.plugin.timeout;
        report(ConformanceCheck {
            name: "deadline".into(),
            passed: missed.is_none(),
            detail: match missed {
                Some(name) => format!("`{name}` took longer than its `timeout` of {timeout}"),
                None => format!("the slowest call took {} ms, of {timeout}", slowest.as_millis()),
            },
            allowed: false,
        });
    }

    /// No more than it has workers for, so that no call spends its time in the queue.
    pub async fn run_concurrent(&self, report: &mut dyn FnMut(ConformanceCheck)) {
        let width = self.plugin.workers().min(MAX_CONCURRENT_CALLS);
        for (index, kind) in self.probes().ordinary().into_iter().enumerate() {
            let (mut tokens, mut outcome) = (HashSet::new(), Ok(()));
            for _ in 0..ROUNDS {
                let probes: Vec<_> =
                    (0..width).map(|_| self.probes().ordinary().swap_remove(index)).collect();
                let answers = join_all(probes.iter().map(|probe| self.send(probe))).await;
                outcome = answers
                    .into_iter()
                    .try_for_each(|answer| check_token_is_new(answer?, &mut tokens).map(drop));
                if outcome.is_err() {
                    break;
                }
            }
            let answer = outcome.map(|()| ProbeReply::Other(format!("{ROUNDS} rounds were answered")));
            report(ConformanceCheck::new(format!("{}, {width} at once", kind.name), answer));
        }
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

fn check_token_is_new(answer: ProbeReply, tokens: &mut HashSet<String>) -> Result<ProbeReply, String> {
    match &answer {
        ProbeReply::Token(token) if !tokens.insert(token.clone()) => {
            Err("it minted the same `token` for claims with another `jti`".into())
        }
        _ => Ok(answer),
    }
}

impl ConformanceCheck {
    fn new(name: String, answer: Result<ProbeReply, String>) -> Self {
        let (passed, allowed) = (answer.is_ok(), matches!(answer, Ok(ProbeReply::Allow)));
        Self { name, passed, detail: answer.map_or_else(|fault| fault, |answer| answer.to_string()), allowed }
    }
}
