//! Configuring traces with OpenTelemetry's standard environment variables.

use super::traces::collector;
use crate::harness::*;

/// The output of a server that answered one token request.
struct Run {
    /// Everything that the collector received.
    sent: String,
    log: String,
}

/// Runs a server with these `server` settings and variables. `URL` in either is replaced by the collector's
/// URL.
fn run(settings: &str, variables: &[(&str, &str)]) -> Run {
    let (url, received) = collector();
    let mut env =
        TestEnv::new(&format!("server: {{{}}}\n{}", settings.replace("URL", &url), service("app", "")));

    for (name, value) in variables {
        env = env.with_env(name, &value.replace("URL", &url));
    }
    let server = env.serve();
    server.token_of("app");
    let log = server.log();
    assert!(server.stop().success());

    let sent = String::from_utf8_lossy(&received.lock().unwrap()).into_owned();
    Run { sent, log }
}

const IN_FILE: &str = "traces: {endpoint: 'URL'}";
const ENDPOINT: (&str, &str) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "URL/base/");

#[test]
fn the_endpoint_variables_apply_if_the_file_sets_no_endpoint() {
    assert_has(&run("", &[ENDPOINT]).sent, &["POST /base/v1/traces ", "POST /token"]);
    assert_has(
        &run("", &[ENDPOINT, ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "URL/own")]).sent,
        &["POST /own "],
    );
    assert_has(&run(IN_FILE, &[ENDPOINT]).sent, &["POST /v1/traces "]);
}

#[test]
fn a_variable_can_switch_traces_off() {
    for variable in [("OTEL_SDK_DISABLED", "True"), ("OTEL_TRACES_EXPORTER", "none")] {
        assert_eq!(run(IN_FILE, &[variable]).sent, "");
    }
    assert_has(&run(IN_FILE, &[("OTEL_SDK_DISABLED", "false")]).sent, &["POST /token"]);
}

#[test]
fn the_sampler_variable_applies_if_the_file_sets_no_ratio() {
    assert_eq!(run(IN_FILE, &[("OTEL_TRACES_SAMPLER", "always_off")]).sent, "");
    let by_ratio =
        |ratio| [("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", ratio)];
    assert_eq!(run(IN_FILE, &by_ratio("0")).sent, "");
    assert_has(&run(IN_FILE, &by_ratio("1.0")).sent, &["POST /token"]);
    assert_eq!(run("traces: {endpoint: 'URL', sample_ratio: 0}", &by_ratio("1.0")).sent, "");
}

#[test]
fn resource_attributes_name_the_service_unless_otel_service_name_is_set() {
    let attributes = ("OTEL_RESOURCE_ATTRIBUTES", "service.name=by-attribute,service.instance.id=pod-7");
    assert_has(&run(IN_FILE, &[attributes, ("OTEL_SERVICE_NAME", "")]).sent, &["by-attribute", "pod-7"]);
    let sent = run(IN_FILE, &[attributes, ("OTEL_SERVICE_NAME", "by-name")]).sent;
    assert_has(&sent, &["by-name"]);
    assert!(!sent.contains("by-attribute"), "{sent}");
}

#[test]
fn an_unsupported_value_is_logged() {
    for (variable, words) in [
        (("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"), "is for gRPC"),
        (("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "no url"), "TRACES_ENDPOINT is not an http or https URL"),
        (("OTEL_TRACES_EXPORTER", "zipkin"), "does not name otlp"),
    ] {
        let Run { sent, log } = run("", &[ENDPOINT, variable]);
        assert_has(&log, &["cannot send traces", words]);
        assert_eq!(sent, "");
    }

    let Run { sent, log } = run(IN_FILE, &[("OTEL_TRACES_SAMPLER", "xray")]);
    assert_has(&log, &["OTEL_TRACES_SAMPLER names a sampler that is not supported"]);
    assert_has(&sent, &["POST /token"]);
}
