//! The listener: TLS, request limits, overload, and access to `/metrics`.

mod limits;
mod metrics_access;
mod overload;
mod tls;
