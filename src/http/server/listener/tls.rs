//! The certificate. It is watched apart from the config, so that a typo there cannot hold up a renewal.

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

pub struct Tls {
    config: ArcSwap<ServerConfig>,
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
                "put the server's own first, then its chain",
            )
        })?;
        let private = PrivateKeyDer::from_pem_slice(&self.key).map_err(|_| {
            Violation::error(
                "tls.key",
                format!("{key} holds no private key in PEM"),
                "give it without a passphrase",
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
            Violation::error("tls.key", message, "give a certificate and its own key")
        })?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(config)
    }
}

impl Tls {
    pub fn load(settings: &TlsSettings) -> Result<Self, Violation> {
        let pair = PemFiles::read(settings)?;
        Ok(Self {
            config: ArcSwap::from_pointee(pair.server_config(settings)?),
            initial: (settings.clone(), pair),
        })
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }

    /// Open connections keep the certificate that they began with.
    pub(super) async fn watch_files(self: Arc<Self>, live: Arc<LiveEngine>) {
        let ((mut settings, mut served), mut complaint) = (self.initial.clone(), None);
        loop {
            METRICS.set(|all| &all.certificate_ok, complaint.is_none());
            sleep(POLL_INTERVAL).await;
            // Switching it off awaits a restart.
            settings = live.engine().settings().tls.clone().unwrap_or(settings);
            let paths = settings.clone();
            let Ok(read) = spawn_blocking(move || PemFiles::read(&paths)).await else { continue };
            let outcome = read.and_then(|pair| {
                if pair != served {
                    self.config.store(Arc::new(pair.server_config(&settings)?));
                    tracing::info!("the new certificate is served");
                    served = pair;
                }
                Ok(())
            });
            let problem = outcome.err().map(|finding| finding.message);
            if let Some(problem) = problem.as_ref().filter(|_| problem != complaint) {
                tracing::error!(problem, "the last good certificate is served");
            }
            complaint = problem;
        }
    }
}
