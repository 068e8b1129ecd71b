//! OpenTelemetry traces, sent by OTLP over HTTP. A span has only the attributes that its caller sets.

use std::{borrow::Cow, collections::HashMap, sync::Arc, time::Duration};

use arc_swap::ArcSwapOption;
use opentelemetry::{
    Context, KeyValue, Value,
    propagation::TextMapPropagator,
    trace::{SpanKind, Status, TraceContextExt, Tracer, TracerProvider},
};
use opentelemetry_otlp::{SpanExporter, WithExportConfig};
use opentelemetry_sdk::{
    propagation::TraceContextPropagator,
    trace::{Sampler, SdkTracer, SdkTracerProvider},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::otel_variables;

const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// Where OpenTelemetry traces are sent, and how many requests are traced.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TraceSettings {
    /// The URL of a collector that accepts OTLP over HTTP, such as `http://localhost:4318`. Default:
    /// `OTEL_EXPORTER_OTLP_ENDPOINT`. If neither is set, no traces are sent.
    pub endpoint: Option<String>,
    /// The share of requests that are traced, from 0 to 1. A `traceparent` header from a trusted proxy overrides it.
    /// If it is 1, `OTEL_TRACES_SAMPLER` applies.
    pub sample_ratio: f64,
}

impl Default for TraceSettings {
    fn default() -> Self {
        Self { endpoint: None, sample_ratio: 1.0 }
    }
}

impl TraceSettings {
    /// The URL to post spans to. `None` if tracing is off.
    fn url(&self) -> Option<String> {
        if otel_variables::traces_are_disabled() {
            return None;
        }
        let Some(endpoint) = &self.endpoint else { return otel_variables::traces_url() };
        let base = endpoint.trim_end_matches('/').trim_end_matches("/v1/traces");
        Some(format!("{base}/v1/traces"))
    }

    fn sampler(&self) -> Sampler {
        // A ratio below the default of 1 was set in the config, and takes precedence over the environment.
        if self.sample_ratio >= 1.0
            && let Some(sampler) = otel_variables::sampler()
        {
            return sampler;
        }
        Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(self.sample_ratio)))
    }
}

struct TraceExporter {
    settings: TraceSettings,
    provider: SdkTracerProvider,
    tracer: SdkTracer,
}

static EXPORTER: ArcSwapOption<TraceExporter> = ArcSwapOption::const_empty();

tokio::task_local! {
    /// The span of the request that this task serves. `Span::instrument` sets it, and `Span::for_call` reads it.
    static REQUEST_SPAN: Context;
}

/// Starts, replaces or stops the exporter to match `settings`. Does nothing if they are unchanged.
pub async fn apply_trace_settings(settings: &TraceSettings, replica: String) {
    let url = settings.url();
    let wanted = url.is_some().then_some(settings);
    if EXPORTER.load().as_ref().map(|export| &export.settings) == wanted {
        return;
    }
    let settings = settings.clone();
    // The exporter's HTTP client blocks, even when it is created or dropped.
    let _ = spawn_blocking(move || replace_exporter(url.and_then(|url| start(settings, url, replica)))).await;
}

/// Sends the remaining spans and stops the exporter.
pub async fn stop_traces() {
    let _ = spawn_blocking(|| replace_exporter(None)).await;
}

fn replace_exporter(new: Option<TraceExporter>) {
    if let Some(old) = EXPORTER.swap(new.map(Arc::new)) {
        // If the collector is unreachable, the remaining spans are lost.
        let _ = old.provider.shutdown_with_timeout(SHUTDOWN_TIMEOUT);
    }
}

fn start(settings: TraceSettings, url: String, replica: String) -> Option<TraceExporter> {
    let exporter = SpanExporter::builder().with_http().with_endpoint(url).build();
    let exporter = exporter.inspect_err(|cause| tracing::error!(%cause, "cannot send traces")).ok()?;
    let resource = otel_variables::resource([
        KeyValue::new("service.name", "grantry"),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        KeyValue::new("service.instance.id", replica),
    ]);
    let provider = SdkTracerProvider::builder()
        .with_batch_exporter(exporter)
        .with_sampler(settings.sampler())
        .with_resource(resource)
        .build();
    Some(TraceExporter { settings, tracer: provider.tracer("grantry"), provider })
}

/// A span that ends when it is dropped. It does nothing if tracing is off or the request is not sampled.
pub struct Span(Option<Context>);

impl Span {
    /// Starts the span of an incoming request. `parent` returns the `traceparent` header.
    pub fn for_request(name: impl FnOnce() -> String, parent: impl FnOnce() -> Option<String>) -> Self {
        Self(EXPORTER.load().as_ref().and_then(|export| {
            let headers: HashMap<_, _> =
                parent().map(|header| ("traceparent".to_owned(), header)).into_iter().collect();
            let parent = TraceContextPropagator::new().extract_with_context(&Context::new(), &headers);
            export.begin(name().into(), SpanKind::Server, &parent)
        }))
    }

    /// The span of the current request, for work that goes on in another task.
    pub fn of_current_request() -> Self {
        Self(REQUEST_SPAN.try_with(Context::clone).ok())
    }

    /// Starts the span of a call that the current request makes, such as a database query.
    pub fn for_call(name: &'static str) -> Self {
        let begin = |parent: &Context| EXPORTER.load().as_ref()?.begin(name.into(), SpanKind::Client, parent);
        Self(REQUEST_SPAN.try_with(begin).ok().flatten())
    }

    /// Sets an attribute. `value` is called only if the span is recorded.
    pub fn set<V: Into<Value>>(&self, key: &'static str, value: impl FnOnce() -> V) {
        if let Some(context) = &self.0 {
            context.span().set_attribute(KeyValue::new(key, value()));
        }
    }

    pub fn fail_if(&self, has_failed: bool) {
        if has_failed && let Some(context) = &self.0 {
            context.span().set_status(Status::error(""));
        }
    }

    /// Runs `work` with this span as the parent of the calls that it makes.
    pub async fn instrument<T>(&self, work: impl Future<Output = T> + Unpin) -> T {
        match &self.0 {
            Some(context) => REQUEST_SPAN.scope(context.clone(), work).await,
            None => work.await,
        }
    }
}

impl TraceExporter {
    /// Starts a span. `None` if it is not sampled.
    fn begin(&self, name: Cow<'static, str>, kind: SpanKind, parent: &Context) -> Option<Context> {
        let span = self.tracer.span_builder(name).with_kind(kind).start_with_context(&self.tracer, parent);
        let context = Context::new().with_span(span);
        if context.span().is_recording() { Some(context) } else { None }
    }
}
