//! Exporting and importing data, also from MITREid Connect.

mod generated_secrets;
mod mitreid_clients;
mod mitreid_import;
mod round_trip;
mod token_digests;
