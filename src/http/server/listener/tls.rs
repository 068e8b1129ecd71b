//! Loads and reloads the TLS certificate. Its files are watched separately from the config, so that an error in the
//! config cannot delay a renewal.

use std::{fs, path::Path, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use rustls::{
    InconsistentKeys, ServerConfig,
    crypto::aws_lc_rs::default_provider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use secrecy::zeroize::Zeroizing;
use tokio::{task::spawn_blocking, time::sleep};
use tokio_rustls::TlsAcceptor;

use crate::{config::TlsSettings, policy::Violation, reconcile::LiveEngine, telemetry::METRICS};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// The current TLS configuration of the listeners.
pub struct Tls {
    config: ArcSwap<ServerConfig>,
    /// The paths and contents at startup, against which `watch_files` detects the first change.
    initial: (TlsSettings, PemFiles),
}

#[derive(Clone, PartialEq)]
struct PemFiles {
    chain: Vec<u8>,
    key: Zeroizing<Vec<u8>>,
}

impl PemFiles {
    fn read(settings: &TlsSettings) -> Result<Self, Violation> {
        let read = |field, path: &Path| {
            fs::read(path).map_err(|cause| {
                let remedy = "make it readable; its path is relative to the file that names it";
                Violation::error(field, format!("cannot read {}: {cause}", path.display()), remedy)
            })
        };
        Ok(Self { chain: read("tls.cert", &settings.cert)?, key: read("tls.key", &settings.key)?.into() })
    }

    fn server_config(&self, TlsSettings { cert, key }: &TlsSettings) -> Result<ServerConfig, Violation> {
        let (cert, key) = (cert.display(), key.display());
        let chain = CertificateDer::pem_slice_iter(&self.chain).collect::<Result<Vec<_>, _>>().ok();
        let chain = chain.filter(|chain| !chain.is_empty()).ok_or_else(|| {
            Violation::error(
                "tls.cert",
                format!("{cert} holds no certificates in PEM"),
                "use a PEM file with the server's certificate first, followed by its chain",
            )
        })?;
        let private = PrivateKeyDer::from_pem_slice(&self.key).map_err(|_| {
            Violation::error(
                "tls.key",
                format!("{key} holds no private key in PEM"),
                "use a PEM private key that has no passphrase",
            )
        })?;
        let builder = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions();
        let built =
            builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private));
        let mut config = built.map_err(|cause| {
            let message = match cause {
                rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                    format!("{key} is not the key of the first certificate in {cert}")
                }
                other => format!("{cert} and {key} cannot be served: {other}"),
            };
            Violation::error("tls.key", message, "use a certificate and the private key that belongs to it")
        })?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(config)
    }
}

impl Tls {
    pub fn load(settings: &TlsSettings) -> Result<Self, Violation> {
        let files = PemFiles::read(settings)?;
        Ok(Self {
            config: ArcSwap::from_pointee(files.server_config(settings)?),
            initial: (settings.clone(), files),
        })
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }

    /// Polls the certificate and key files, and serves them when they change. Open connections keep their
    /// certificate.
    pub(super) async fn watch_files(self: Arc<Self>, live: Arc<LiveEngine>) {
        let (mut settings, mut served) = self.initial.clone();
        let mut last_error = None;
        loop {
            METRICS.set(|all| &all.certificate_ok, last_error.is_none());
            sleep(POLL_INTERVAL).await;
            // Turning TLS off needs a restart, so until then the last paths are watched.
            settings = live.engine().settings().tls.clone().unwrap_or(settings);
            let paths = settings.clone();
            let Ok(read) = spawn_blocking(move || PemFiles::read(&paths)).await else { continue };
            let outcome = read.and_then(|files| {
                if files != served {
                    self.config.store(Arc::new(files.server_config(&settings)?));
                    tracing::info!("the new certificate is served");
                    served = files;
                }
                Ok(())
            });

            // Log each error once, not on every poll.
            let error = outcome.err().map(|violation| violation.message);
            if let Some(message) = &error
                && error != last_error
            {
                tracing::error!(
                    problem = message,
                    "cannot load the TLS files; the last good certificate is still served"
                );
            }
            last_error = error;
        }
    }
}
