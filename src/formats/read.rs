//! From the text of a file to a network, or to an error that says where to look.

use std::sync::Arc;

use rayon::prelude::*;
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};

use super::{FileError, NetworkFile, SourceEntry, text::line_at};
use crate::model::{Invalid, Network, Step};

/// Reads JSON if the text opens with a brace, and TOML otherwise.
pub(crate) fn read_network(text: &str) -> Result<Network, FileError> {
    if text.trim_start().starts_with('{') {
        return read_valid_json(text).map_or_else(|| Ok(parse_json(text)?.read()?), Ok);
    }
    let locate = |invalid: Invalid| FileError { line: toml_line(text, &invalid.place), invalid };
    parse_toml(text)?.read().map_err(locate)
}

/// Parses the sources on all cores. It keeps no track of places, so a file that fails is read again.
fn read_valid_json(text: &str) -> Option<Network> {
    /// Fewer sources than this are not worth another thread.
    const PIECE: usize = 1024;
    let file: NetworkFile<&RawValue> = serde_json::from_str(text).ok()?;
    let read = file.read_with(|sources, unit| {
        let read = |text: &RawValue| {
            serde_json::from_str::<SourceEntry>(text.get()).ok()?.read(unit).ok().map(Arc::new)
        };
        let sources: Vec<_> = sources.into_par_iter().with_min_len(PIECE).map(read).collect();
        sources.into_iter().collect::<Option<_>>().ok_or_else(|| Invalid::new("is not valid"))
    });
    read.ok()
}

fn parse_json(text: &str) -> Result<NetworkFile, FileError> {
    let refuse = |error: &serde_json::Error, place| FileError {
        line: None,
        invalid: in_plain_words(&error.to_string(), place),
    };
    let mut document = serde_json::Deserializer::from_str(text);
    let file = serde_path_to_error::deserialize(&mut document)
        .map_err(|error| refuse(error.inner(), place_of(error.path())))?;
    document.end().map_err(|error| refuse(&error, Vec::new()))?;
    Ok(file)
}

fn parse_toml(text: &str) -> Result<NetworkFile, FileError> {
    let located = |error: &toml::de::Error, place| FileError {
        line: error.span().map(|span| line_at(text, span.start)),
        invalid: in_plain_words(error.message(), place),
    };
    let document = toml::Deserializer::parse(text).map_err(|error| located(&error, Vec::new()))?;
    serde_path_to_error::deserialize(document)
        .map_err(|error| located(error.inner(), place_of(error.path())))
}

/// Rewrites a parser's message, which names Rust's types, in the terms of a network file.
fn in_plain_words(message: &str, place: Vec<Step>) -> Invalid {
    let list = match &place[..] {
        [.., Step::Key(key)] | [.., Step::Key(key), Step::Index(_)] if key == "paths" => {
            r#"expected a list of paths, each a list of links, as in [["a", "b"]]"#.into()
        }
        [Step::Key(key)] => format!("expected a list; in TOML, head each entry with [[{key}]]"),
        _ => "expected a list in brackets".into(),
    };
    let table = match &place[..] {
        [.., Step::Key(key)] if key == "uses" => "expected amounts by link, as in { tokens = 400 }",
        _ => "expected a table",
    };
    let message = message
        .replace("expected f64", "expected a number")
        .replace("expected i32", "expected a whole number")
        .replace("expected u32", "expected a whole number that is not negative")
        .replace("expected a map", table)
        .replace("expected a sequence", &list);
    Invalid { place, ..Invalid::new(message) }
}

fn place_of(path: &serde_path_to_error::Path) -> Vec<Step> {
    let steps = path.iter().filter_map(|segment| match segment {
        serde_path_to_error::Segment::Seq { index } => Some(Step::Index(*index)),
        serde_path_to_error::Segment::Map { key } => Some(Step::Key(key.clone())),
        _ => None,
    });
    steps.collect()
}

/// The line of the value at `place`. If the file lacks that value, it is the line of the nearest
/// table or list around it.
fn toml_line(text: &str, place: &[Step]) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut value, mut offset) = (&root, None);
    for step in place {
        let inner = match step {
            Step::Key(key) => value.get(key.as_str()),
            Step::Index(index) => value.get(*index),
        };
        let Some(inner) = inner else { break };
        (value, offset) = (inner.get_ref(), Some(inner.span().start));
    }
    offset.map(|offset| line_at(text, offset))
}
