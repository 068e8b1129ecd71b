//! Requests to the URLs that clients and plugins name.

use std::{
    path::{Path, PathBuf},
    sync::PoisonError,
};

use reqwest::{Certificate, Client, StatusCode, header};
use url::Url;

use super::{
    AddressFilter, FetchError, FetchLimits, FetchResponse, Fetcher, client_builder,
    exchange::{connection_error, exchange},
};
use crate::model::is_loopback;

/// The files are for a source such as a Kubernetes API server. They are rotated, so each fetch reads them.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct FetchOptions {
    pub ca_file: Option<PathBuf>,
    pub bearer_file: Option<PathBuf>,
    /// For a URL that a stranger supplied.
    pub address_filter: Option<AddressFilter>,
}

impl Fetcher {
    /// Any status but 200 is a failure. `accept` is the media type.
    pub async fn get(
        &self,
        url: &str,
        accept: &str,
        access: &FetchOptions,
        bounds: FetchLimits,
    ) -> Result<FetchResponse, FetchError> {
        let is_confidential = |url: Url| url.scheme() == "https" || is_loopback(&url);
        if !Url::parse(url).is_ok_and(is_confidential) {
            return Err(FetchError::new(url, "is neither https nor on loopback"));
        }
        let mut request = self.client_for(url, access).await?.get(url).header(header::ACCEPT, accept);
        if let Some(path) = &access.bearer_file {
            request = request.bearer_auth(read(url, path).await?.trim());
        }
        exchange(url, request, bounds).await?.require_status(|status| status == StatusCode::OK)
    }

    /// Posts a form, for which any success will do.
    pub async fn post_notification(
        &self,
        url: &str,
        form: &[(&str, &str)],
        access: &FetchOptions,
        bounds: FetchLimits,
    ) -> Result<(), FetchError> {
        let request = self.client_for(url, access).await?.post(url).form(form);
        exchange(url, request, bounds).await?.require_status(|status| status.is_success()).map(drop)
    }

    async fn client_for(&self, url: &str, access: &FetchOptions) -> Result<Client, FetchError> {
        match (&access.address_filter, &access.ca_file) {
            (Some(fence), _) => self.filtered_client(url, fence),
            (None, Some(path)) => trusting_only(url, path).await,
            (None, None) => self.client(url).cloned(),
        }
    }

    fn filtered_client(&self, url: &str, fence: &AddressFilter) -> Result<Client, FetchError> {
        let parsed = Url::parse(url).map_err(|cause| FetchError::new(url, format!("is no URL: {cause}")))?;
        fence.check_literal(&parsed).map_err(|cause| FetchError::new(url, cause.to_string()))?;
        let mut last = self.filtered.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, client)) = last.as_ref().filter(|(own, _)| own == fence) {
            return Ok(client.clone());
        }
        let client = fence.client().map_err(|error| connection_error(url, error))?;
        Ok(last.insert((fence.clone(), client)).1.clone())
    }
}

async fn trusting_only(url: &str, path: &Path) -> Result<Client, FetchError> {
    let authorities = Certificate::from_pem_bundle(read(url, path).await?.as_bytes()).unwrap_or_default();
    if authorities.is_empty() {
        return Err(FetchError::new(
            url,
            format!("cannot be asked: {} holds no PEM certificate", path.display()),
        ));
    }
    client_builder().tls_certs_only(authorities).build().map_err(|error| connection_error(url, error))
}

async fn read(url: &str, path: &Path) -> Result<String, FetchError> {
    let own = path.to_owned();
    let text = tokio::task::spawn_blocking(move || std::fs::read_to_string(own)).await;
    text.unwrap_or_else(|cause| Err(cause.into())).map_err(|cause| {
        FetchError::new(url, format!("cannot be asked: cannot read {}: {cause}", path.display()))
    })
}
