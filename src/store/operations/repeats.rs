//! Counts the repeats of a refusal in one entry, so that a client which repeats one error does not hide its others.

use std::{
    collections::{HashMap, HashSet},
    net::IpAddr,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{crypto::sha256, model::Timestamp};

/// An entry keeps this many of its first request ids, and as many of its latest.
const IDS_KEPT_AT_EACH_END: usize = 50;
const MAX_ADDRESSES: usize = 10;
/// The most different refusals in a minute that one client from one network gets an entry for. Further ones are counted
/// by their error alone, so that one flood does not push all other refusals out of the table.
const MAX_DIFFERENT_PER_MINUTE: usize = 30;
/// While this many entries wait to be written, every new refusal is counted by its error alone.
const MAX_EXACT_ENTRIES: usize = 500;
const MAX_ENTRIES: usize = 1000;

/// A request that was refused, and why.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RefusalReport {
    pub at: Timestamp,
    pub request_id: String,
    pub method: String,
    pub path: String,
    pub status: u16,
    /// The error code of the response, or `inactive` for an introspection.
    pub error: String,
    /// The full reason, which the response may have left out.
    pub reason: String,
    /// Where the declaration that decided the refusal is: a file and the line of the key at fault, or for example
    /// `the API`. Null if no declaration decided, as after a revocation or an emergency stop.
    pub source: Option<String>,
    /// The client that the request named, if a client with that id exists.
    pub client_id: Option<String>,
    pub ip: String,
}

/// How often a refusal occurred.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RefusalRepeats {
    /// The number of requests that were refused in this way.
    pub count: u64,
    /// When the first of them was refused. `at` is the time of the latest.
    pub first_at: Timestamp,
    /// The ids of the first 50 and the latest 50 of the requests, oldest first.
    pub request_ids: Vec<String>,
    /// The first 10 addresses that the requests came from.
    pub ips: Vec<String>,
    /// True for an entry that counts a flood of refusals which share only their client, status and error. The path
    /// and the reason are then those of the latest.
    pub reasons_differ: bool,
}

/// A refusal with its repeats. The details are those of the latest request.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Refusal")]
pub struct CountedRefusal {
    #[serde(flatten)]
    pub latest: RefusalReport,
    #[serde(flatten)]
    pub repeats: RefusalRepeats,
}

impl RefusalReport {
    /// Equal for two reports if one is a repeat of the other.
    fn exact_fingerprint(&self) -> String {
        let Self { client_id, method, path, status, error, reason, source, .. } = self;
        fingerprint(&json!([client_id, status, error, method, path, reason, source]))
    }

    fn fingerprint_of_error(&self) -> String {
        fingerprint(&json!([self.client_id, self.status, self.error]))
    }
}

fn fingerprint(parts: &serde_json::Value) -> String {
    hex::encode(sha256(parts.to_string().as_bytes()))
}

impl CountedRefusal {
    pub(super) fn single(report: RefusalReport) -> Self {
        let repeats = RefusalRepeats {
            count: 1,
            first_at: report.at,
            request_ids: vec![report.request_id.clone()],
            ips: vec![report.ip.clone()],
            reasons_differ: false,
        };
        Self { latest: report, repeats }
    }

    /// Adds repeats that were recorded later. Those of another replica may have occurred earlier even so.
    pub(super) fn add(&mut self, Self { latest, repeats: added }: Self) {
        let repeats = &mut self.repeats;
        repeats.count += added.count;
        repeats.first_at = repeats.first_at.min(added.first_at);
        repeats.reasons_differ |= added.reasons_differ || latest.reason != self.latest.reason;
        repeats.reasons_differ |= latest.path != self.latest.path;

        repeats.request_ids.extend(added.request_ids);
        let first_of_latest = repeats.request_ids.len().saturating_sub(IDS_KEPT_AT_EACH_END);
        if first_of_latest > IDS_KEPT_AT_EACH_END {
            repeats.request_ids.drain(IDS_KEPT_AT_EACH_END..first_of_latest);
        }
        for ip in added.ips {
            if repeats.ips.len() < MAX_ADDRESSES && !repeats.ips.contains(&ip) {
                repeats.ips.push(ip);
            }
        }
        if latest.at >= self.latest.at {
            self.latest = latest;
        }
    }
}

/// The refusals that have not been written yet. Its size is bounded, whatever is refused.
#[derive(Default)]
pub(super) struct RefusalTally {
    /// The entries by their fingerprint, each with the number of its latest report.
    entries: HashMap<String, (u64, CountedRefusal)>,
    report_count: u64,
    /// The minute that `different` is for, counted from the Unix epoch.
    minute: i64,
    /// The fingerprints that got an entry in that minute, by `client_id` and network.
    different: HashMap<(Option<String>, IpAddr), HashSet<String>>,
}

impl RefusalTally {
    /// `network` is the one that the request came from.
    pub fn count(&mut self, report: RefusalReport, network: IpAddr) {
        let mut fingerprint = report.exact_fingerprint();
        if !self.entries.contains_key(&fingerprint)
            && !self.take_room_for_exact_entry(&report, network, &fingerprint)
        {
            fingerprint = report.fingerprint_of_error();
        }
        self.report_count += 1;
        let single = CountedRefusal::single(report);
        if let Some((number, entry)) = self.entries.get_mut(&fingerprint) {
            *number = self.report_count;
            entry.add(single);
        } else if self.entries.len() < MAX_ENTRIES {
            self.entries.insert(fingerprint, (self.report_count, single));
        }
    }

    fn take_room_for_exact_entry(
        &mut self,
        report: &RefusalReport,
        network: IpAddr,
        fingerprint: &str,
    ) -> bool {
        if self.entries.len() >= MAX_EXACT_ENTRIES {
            return false;
        }
        let minute = report.at.0 / 60;
        if self.minute != minute {
            self.minute = minute;
            self.different.clear();
        }
        let of_sender = self.different.entry((report.client_id.clone(), network)).or_default();
        if of_sender.len() < MAX_DIFFERENT_PER_MINUTE {
            of_sender.insert(fingerprint.to_owned());
        }
        of_sender.contains(fingerprint)
    }

    /// Removes the entries. Returns each with its fingerprint, in the order of their latest reports.
    pub fn take(&mut self) -> Vec<(String, CountedRefusal)> {
        let mut entries = Vec::from_iter(self.entries.drain());
        entries.sort_unstable_by_key(|(_, (number, _))| *number);
        entries.into_iter().map(|(fingerprint, (_, entry))| (fingerprint, entry)).collect()
    }
}
