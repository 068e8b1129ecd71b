//! The management API of MediationZone's Authorization Server, under `/management`.

pub(in crate::http) mod clients;
