//! Parses the certificates of a private CA, and builds an HTTP client that trusts them.

use base64::{Engine, engine::general_purpose::STANDARD};
use reqwest::{Certificate, Client};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};

use super::client_builder;
use crate::{crypto::sha256, model::TrustedRoots};

/// Returns every certificate in the PEM text, and ignores anything else in it. The error is a phrase that follows
/// the name of the file.
pub fn parse_roots(pem: &str) -> Result<TrustedRoots, &'static str> {
    const DAMAGED: &str = "holds a certificate that is damaged or incomplete";
    let certificates: Vec<_> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>().map_err(|_| DAMAGED)?;
    // The parser silently skips a certificate whose first line is malformed, for example indented.
    let markers = ["BEGIN CERTIFICATE", "END CERTIFICATE"];
    if markers.iter().any(|marker| pem.matches(marker).count() != certificates.len()) {
        return Err("has a BEGIN or END line that is indented, damaged or missing");
    }
    if certificates.is_empty() {
        return Err("holds no PEM certificate");
    }
    let mut roots = TrustedRoots::new();
    for certificate in certificates {
        roots.insert(hex::encode(sha256(&certificate)), STANDARD.encode(&certificate));
        // The store is thrown away. Adding the certificate only checks that rustls can use it as a root.
        RootCertStore::empty().add(certificate).map_err(|_| DAMAGED)?;
    }
    Ok(roots)
}

/// An HTTP client that trusts `roots` in addition to the system's certificates.
pub(super) fn client_that_also_trusts(roots: &TrustedRoots) -> reqwest::Result<Client> {
    let encodings = roots.values().filter_map(|root| STANDARD.decode(root).ok());
    let certificates: Vec<_> = encodings.map(|der| Certificate::from_der(&der)).collect::<Result<_, _>>()?;
    client_builder().tls_certs_merge(certificates).build()
}
