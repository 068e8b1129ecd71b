//! The certificates of a private CA.

use base64::{Engine, engine::general_purpose::STANDARD};
use reqwest::{Certificate, Client};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};

use super::client_builder;
use crate::{crypto::sha256, model::TrustedRoots};

/// Every certificate in this PEM text, and nothing else of it. The error goes on from the name of its file.
pub fn parse_roots(pem: &str) -> Result<TrustedRoots, &'static str> {
    const DAMAGED: &str = "holds a certificate that is damaged or incomplete";
    let certificates: Vec<_> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>().map_err(|_| DAMAGED)?;
    // The parser passes over a certificate whose first line is out of place, as when it is indented.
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
        RootCertStore::empty().add(certificate).map_err(|_| DAMAGED)?;
    }
    Ok(roots)
}

/// It trusts the system's roots, and these.
pub(super) fn client_that_also_trusts(roots: &TrustedRoots) -> reqwest::Result<Client> {
    let encodings = roots.values().filter_map(|root| STANDARD.decode(root).ok());
    let certificates: Vec<_> = encodings.map(|der| Certificate::from_der(&der)).collect::<Result<_, _>>()?;
    client_builder().tls_certs_merge(certificates).build()
}
