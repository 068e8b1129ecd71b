//! Test results as JUnit XML.

use std::io;

use quick_xml::{
    Writer,
    events::{BytesDecl, BytesText, Event},
};

use super::{CliError, test_report::mismatch_lines};
use crate::scenario::suite::TestResult;

const SUITE: &str = "grantry test";

type Xml = Writer<Vec<u8>>;

struct Totals {
    tests: usize,
    failures: usize,
    errors: usize,
}

/// The report of tests that have run.
pub fn results_document(results: &[TestResult]) -> Result<String, CliError> {
    let failed = results.iter().filter(|result| !result.passed).count();
    document(Totals { tests: results.len(), failures: failed, errors: 0 }, |xml| {
        results.iter().try_for_each(|result| write_case(xml, result))
    })
}

/// The report for a config whose tests could not be run: one test case with an error.
pub fn error_document(error: &CliError) -> Result<String, CliError> {
    let text = match error {
        CliError::Config(diagnostics) => diagnostics.clone().sorted().to_string(),
        CliError::Other(message) => message.clone(),
    };
    document(Totals { tests: 1, failures: 0, errors: 1 }, |xml| {
        let case = xml
            .create_element("testcase")
            .with_attributes([("classname", SUITE), ("name", "the config loads")]);
        case.write_inner_content(|xml| write_message(xml, "error", "the tests could not be run", &text))
            .map(drop)
    })
}

fn document(totals: Totals, cases: impl FnOnce(&mut Xml) -> io::Result<()>) -> Result<String, CliError> {
    let [tests, failures, errors] =
        [totals.tests, totals.failures, totals.errors].map(|count| count.to_string());
    let totals = [("name", SUITE), ("tests", &tests), ("failures", &failures), ("errors", &errors)];
    let suite = |xml: &mut Xml| {
        xml.create_element("testsuite").with_attributes(totals).write_inner_content(cases).map(drop)
    };
    let mut xml = Writer::new_with_indent(Vec::new(), ' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))
        .and_then(|()| {
            xml.create_element("testsuites").with_attributes(totals).write_inner_content(suite).map(drop)
        })
        .map_err(|cause| CliError::Other(format!("cannot write XML: {cause}")))?;
    Ok(String::from_utf8_lossy(&xml.into_inner()).into())
}

fn write_case(xml: &mut Xml, result: &TestResult) -> io::Result<()> {
    let name = replace_illegal_characters(&result.name);
    let file = replace_illegal_characters(&result.at.file);
    let line = result.at.line.to_string();
    let attributes = [("classname", file.as_str()), ("name", &name), ("file", &file), ("line", &line)];
    let case = xml.create_element("testcase").with_attributes(attributes);
    if result.passed {
        return case.write_empty().map(drop);
    }
    let keys: Vec<_> = result.failures.iter().map(|mismatch| mismatch.key.as_str()).collect();
    let lines: Vec<_> = result.failures.iter().flat_map(mismatch_lines).collect();
    let message = format!("not as expected: {}", keys.join(", "));
    case.write_inner_content(|xml| write_message(xml, "failure", &message, &lines.join("\n"))).map(drop)
}

fn write_message(xml: &mut Xml, element: &str, message: &str, text: &str) -> io::Result<()> {
    let element =
        xml.create_element(element).with_attribute(("message", replace_illegal_characters(message).as_str()));
    element.write_text_content(BytesText::new(&replace_illegal_characters(text))).map(drop)
}

/// Replaces the characters that XML 1.0 cannot contain, even escaped (section 2.2).
fn replace_illegal_characters(text: &str) -> String {
    let is_illegal = |character: char| {
        (character.is_control() && character != '\n') || matches!(character, '\u{fffe}' | '\u{ffff}')
    };
    text.replace(is_illegal, "\u{fffd}")
}
