//! Requests to the URLs that clients and plugins supply.

use std::path::{Path, PathBuf};

use reqwest::{Certificate, Client, StatusCode, header};
use url::Url;

use super::{
    AddressFilter, FetchError, FetchLimits, FetchResponse, Fetcher, client_builder,
    exchange::{connection_error, exchange},
    lock,
};
use crate::model::is_loopback;

/// How to fetch a URL. `ca_file` and `bearer_file` are for a server such as the Kubernetes API server. Kubernetes
/// rotates both files, so each fetch reads them again.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct FetchOptions {
    /// A PEM file with the only certificates to trust. It is not used together with `address_filter`.
    pub ca_file: Option<PathBuf>,
    /// A file with a bearer token to send.
    pub bearer_file: Option<PathBuf>,
    /// The filter for a URL that a self-registered client or a team supplied.
    pub address_filter: Option<AddressFilter>,
}

impl Fetcher {
    /// Gets an https or loopback URL, with the media type `accept`. Any status but 200 is an error.
    pub async fn get(
        &self,
        url: &str,
        accept: &str,
        options: &FetchOptions,
        limits: FetchLimits,
    ) -> Result<FetchResponse, FetchError> {
        let is_confidential = |url: Url| url.scheme() == "https" || is_loopback(&url);
        if !Url::parse(url).is_ok_and(is_confidential) {
            return Err(FetchError::new(url, "is neither https nor on loopback"));
        }
        let mut request = self.client_for(url, options).await?.get(url).header(header::ACCEPT, accept);
        if let Some(path) = &options.bearer_file {
            request = request.bearer_auth(read_file(url, path).await?.trim());
        }
        exchange(url, request, limits).await?.require_status(|status| status == StatusCode::OK)
    }

    /// Posts a form, and accepts any 2xx status.
    pub async fn post_notification(
        &self,
        url: &str,
        form: &[(&str, &str)],
        options: &FetchOptions,
        limits: FetchLimits,
    ) -> Result<(), FetchError> {
        let request = self.client_for(url, options).await?.post(url).form(form);
        exchange(url, request, limits).await?.require_status(|status| status.is_success()).map(drop)
    }

    async fn client_for(&self, url: &str, options: &FetchOptions) -> Result<Client, FetchError> {
        match (&options.address_filter, &options.ca_file) {
            (Some(filter), _) => self.filtered_client(url, filter),
            (None, Some(path)) => client_trusting_only(url, path).await,
            (None, None) => self.client(url).cloned(),
        }
    }

    fn filtered_client(&self, url: &str, filter: &AddressFilter) -> Result<Client, FetchError> {
        let parsed =
            Url::parse(url).map_err(|cause| FetchError::new(url, format!("is not a URL: {cause}")))?;
        filter.check_ip_literal(&parsed).map_err(|cause| FetchError::new(url, cause.to_string()))?;
        let mut last = lock(&self.last_filtered_client);
        if let Some((last_filter, client)) = last.as_ref()
            && last_filter == filter
        {
            return Ok(client.clone());
        }
        let client = filter.client().map_err(|error| connection_error(url, error))?;
        *last = Some((filter.clone(), client.clone()));
        Ok(client)
    }
}

async fn client_trusting_only(url: &str, path: &Path) -> Result<Client, FetchError> {
    let authorities =
        Certificate::from_pem_bundle(read_file(url, path).await?.as_bytes()).unwrap_or_default();
    if authorities.is_empty() {
        return Err(FetchError::new(
            url,
            format!("cannot be fetched: {} holds no PEM certificate", path.display()),
        ));
    }
    client_builder().tls_certs_only(authorities).build().map_err(|error| connection_error(url, error))
}

async fn read_file(url: &str, path: &Path) -> Result<String, FetchError> {
    let owned_path = path.to_owned();
    let text = tokio::task::spawn_blocking(move || std::fs::read_to_string(owned_path)).await;
    text.unwrap_or_else(|cause| Err(cause.into())).map_err(|cause| {
        FetchError::new(url, format!("cannot be fetched: cannot read {}: {cause}", path.display()))
    })
}
