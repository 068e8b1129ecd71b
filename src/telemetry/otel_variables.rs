//! OpenTelemetry's standard environment variables. An unsupported value is logged.

use opentelemetry::KeyValue;
use opentelemetry_sdk::{
    Resource,
    resource::{EnvResourceDetector, TelemetryResourceDetector},
    trace::Sampler,
};
use url::Url;

/// Reads a variable. An empty value counts as unset.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_owned();
    if value.is_empty() { None } else { Some(value) }
}

/// Reads a variable whose value is a case-insensitive keyword, in lower case.
fn keyword(name: &str) -> Option<String> {
    variable(name).map(|value| value.to_ascii_lowercase())
}

pub fn traces_are_disabled() -> bool {
    keyword("OTEL_SDK_DISABLED").as_deref() == Some("true")
        || keyword("OTEL_TRACES_EXPORTER").as_deref() == Some("none")
}

/// The URL to post spans to. `None` if the variables give none or are unusable.
pub fn traces_url() -> Option<String> {
    let (name, url) = match variable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") {
        Some(url) => ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", url),
        None => {
            let base = variable("OTEL_EXPORTER_OTLP_ENDPOINT")?;
            ("OTEL_EXPORTER_OTLP_ENDPOINT", format!("{}/v1/traces", base.trim_end_matches('/')))
        }
    };
    let protocol =
        keyword("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL").or_else(|| keyword("OTEL_EXPORTER_OTLP_PROTOCOL"));
    let exporters = keyword("OTEL_TRACES_EXPORTER").unwrap_or_else(|| "otlp".into());
    let (cause, remedy) = if !exporters.split(',').any(|exporter| exporter.trim() == "otlp") {
        ("OTEL_TRACES_EXPORTER does not name otlp".into(), "set it to otlp")
    } else if protocol.as_deref() == Some("grpc") {
        (
            format!("{name} is for gRPC, and Grantry sends OTLP over HTTP"),
            "set OTEL_EXPORTER_OTLP_PROTOCOL to http/protobuf, and use the collector's HTTP port",
        )
    } else if !Url::parse(&url).is_ok_and(|url| matches!(url.scheme(), "http" | "https")) {
        (format!("{name} is not an http or https URL"), "write it as in http://localhost:4318")
    } else {
        return Some(url);
    };
    tracing::error!(%cause, remedy, "cannot send traces");
    None
}

/// The sampler that `OTEL_TRACES_SAMPLER` selects.
pub fn sampler() -> Option<Sampler> {
    let name = keyword("OTEL_TRACES_SAMPLER")?;
    let root_sampler = name.strip_prefix("parentbased_");
    let sampler = match root_sampler.unwrap_or(&name) {
        "always_on" => Sampler::AlwaysOn,
        "always_off" => Sampler::AlwaysOff,
        "traceidratio" => Sampler::TraceIdRatioBased(ratio()),
        _ => {
            let remedy = "use always_on, always_off or traceidratio, with or without parentbased_ before it";
            tracing::warn!(
                remedy,
                "OTEL_TRACES_SAMPLER names a sampler that is not supported, and is ignored"
            );
            return None;
        }
    };
    Some(if root_sampler.is_some() { Sampler::ParentBased(Box::new(sampler)) } else { sampler })
}

fn ratio() -> f64 {
    let Some(text) = variable("OTEL_TRACES_SAMPLER_ARG") else { return 1.0 };
    match text.parse() {
        Ok(ratio) if (0.0..=1.0).contains(&ratio) => ratio,
        _ => {
            tracing::warn!("OTEL_TRACES_SAMPLER_ARG is not a number from 0 to 1, and is ignored");
            1.0
        }
    }
}

/// The attributes that describe this process. `OTEL_RESOURCE_ATTRIBUTES` overrides `defaults`, and
/// `OTEL_SERVICE_NAME` overrides both.
pub fn resource(defaults: impl IntoIterator<Item = KeyValue>) -> Resource {
    Resource::builder_empty()
        .with_attributes(defaults)
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_detector(Box::new(EnvResourceDetector::new()))
        .with_attributes(variable("OTEL_SERVICE_NAME").map(|name| KeyValue::new("service.name", name)))
        .build()
}
