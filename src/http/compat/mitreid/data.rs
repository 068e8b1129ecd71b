//! `/api/data`: export and import.
//!
//! Both go through an anonymous temporary file. A slow caller then holds no transaction open, and an error is known
//! before the status is sent.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek},
};

use http::{Method, header};
use warp::reply::Reply;

use crate::{
    admin::{
        AdminError,
        transfer::{self, ImportOptions, ImportReport, ReadableSecrets},
    },
    http::{
        api::{ApiAccess, ApiCall, ApiOperation},
        reply::{self, with_header},
        route::HandlerResult,
    },
    model::JsonObject,
};

pub fn operations() -> Vec<ApiOperation> {
    vec![
        ApiOperation::new(
            Method::GET,
            "/api/data",
            ApiAccess::Admin,
            "Export everything; the document is a secret",
            export,
        )
        .with_response_schema::<JsonObject>(),
        ApiOperation::new(
            Method::POST,
            "/api/data",
            ApiAccess::Admin,
            "Import an export of Grantry or of MITREid Connect",
            import,
        )
        .with_request_schema::<JsonObject>()
        .with_response_schema::<ImportReport>()
        .with_query(&[
            ("provider", "string", "The identity provider that a MITREid document's users belong to."),
            ("dry_run", "boolean", "With true, the import returns its report and stores nothing."),
        ]),
    ]
}

async fn export(call: ApiCall) -> HandlerResult {
    let file = export_to_file(&call).await?;
    let chunks = std::iter::from_fn(move || {
        let mut chunk = Vec::new();
        (&file).take(64 << 10).read_to_end(&mut chunk).map(|read| (read > 0).then_some(chunk)).transpose()
    });
    let response = warp::reply::stream(futures_util::stream::iter(chunks)).into_response();
    Ok(with_header(
        with_header(response, header::CONTENT_TYPE, "application/json"),
        header::CACHE_CONTROL,
        "no-store",
    ))
}

async fn export_to_file(call: &ApiCall) -> Result<File, AdminError> {
    let engine = call.engine();
    let readable = if engine.settings().reveal_secrets {
        ReadableSecrets::SecretsOfApiClients
    } else {
        ReadableSecrets::NoSecrets
    };
    let mut output = BufWriter::new(tempfile::tempfile()?);
    transfer::export(&engine.services, engine.issuer(), &call.actor(), readable, &mut output).await?;
    let mut file = output.into_inner().map_err(io::Error::from)?;
    file.rewind()?;
    Ok(file)
}

async fn import(mut call: ApiCall) -> HandlerResult {
    let options = ImportOptions {
        provider: call.request.query().get("provider")?.map(str::to_owned),
        // Only `grantry import --trust-keys` imports signing keys that are sealed under another master key.
        trust_keys: false,
        dry_run: call.query_flag("dry_run")?.unwrap_or(false),
    };
    let document = call.request.body_as_file().await?;
    Ok(reply::json(&transfer::import(call.live(), &call.actor(), document, options).await?))
}
