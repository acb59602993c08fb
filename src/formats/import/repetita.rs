//! REPETITA's `.graph` and `.demands` files.
//!
//! A section is a line such as `EDGES 28`, a line that names its columns, and then that many rows.
//! Edges run one way, and name their nodes by position, counted from 0.

use super::{
    item::{Graph, Item},
    options::Options,
};
use crate::{formats::FileError, model::Invalid};

/// The files state no unit. This is the one in which REPETITA's own data is written.
const USUAL_UNIT: &str = "kbit/s";

struct Section<'a> {
    name: &'a str,
    line: usize,
    count: usize,
    columns: Vec<&'a str>,
    rows: Vec<Item>,
}

/// The lines that are neither blank nor comments, each as its number and its words.
fn lines(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let lines = (1..)
        .zip(text.lines())
        .map(|(line, text)| (line, text.split_whitespace().collect::<Vec<_>>()));
    lines.filter(|(_, words)| words.first().is_some_and(|first| !first.starts_with('#')))
}

fn opening<'a>(line: usize, words: &[&'a str]) -> Option<Section<'a>> {
    let &[name @ ("NODES" | "EDGES" | "DEMANDS"), count] = words else { return None };
    Some(Section { name, line, count: count.parse().ok()?, columns: Vec::new(), rows: Vec::new() })
}

pub(super) fn is_repetita(text: &str) -> bool {
    lines(text).next().is_some_and(|(line, words)| opening(line, &words).is_some())
}

pub(super) fn read(text: &str, options: &Options) -> Result<Graph, FileError> {
    let mut graph = Graph { directed: true, ..Graph::default() };
    let unit = if options.counts_data() { USUAL_UNIT } else { "" };
    if !unit.is_empty() {
        graph.remarks.push(format!("a REPETITA file states no unit, and is read as {unit}"));
    }
    for section in sections(text)? {
        for row in section.rows {
            let item = Item::on(row.line.unwrap_or(section.line));
            let value = |key| row.get(key).unwrap_or_default();
            let rate =
                || row.read(|| row.number("bw")?.ok_or_else(|| Invalid::at("bw", "is missing")));
            match section.name {
                "NODES" => {
                    let node = item
                        .with("id", &graph.nodes.len().to_string())
                        .with("label", value("label"));
                    // Topologies with no known geography put every node at 0, 0.
                    let is_placed = ["x", "y"].iter().any(|key| value(key).parse() != Ok(0.0));
                    graph.nodes.push(if is_placed {
                        node.with("x", value("x")).with("y", value("y"))
                    } else {
                        node
                    });
                }
                "EDGES" => {
                    let edge = item.with("source", value("src")).with("target", value("dest"));
                    let capacity = Some(rate()?)
                        .filter(|rate| !rate.is_nan())
                        .map(|rate| format!("{rate} {unit}"));
                    graph.edges.push(edge.with("capacity", &capacity.unwrap_or_default()));
                }
                _ => {
                    let demand = item
                        .with("id", value("label"))
                        .with("demand", &format!("{} {unit}", rate()?));
                    graph.demands.push(demand.with("from", value("src")).with("to", value("dest")));
                }
            }
        }
    }
    Ok(graph)
}

fn sections(text: &str) -> Result<Vec<Section<'_>>, FileError> {
    let mut sections = Vec::<Section<'_>>::new();
    for (line, words) in lines(text) {
        match (opening(line, &words), sections.last_mut()) {
            (Some(section), _) => sections.push(section),
            (None, None) => return Err(FileError::on(line, "expected NODES, EDGES or DEMANDS")),
            (None, Some(section)) if section.columns.is_empty() => {
                if !words.contains(&"label") {
                    return Err(FileError::on(
                        line,
                        "expected the names of the columns, from `label` on",
                    ));
                }
                section.columns = words;
            }
            (None, Some(Section { columns, rows, .. })) => {
                if words.len() != columns.len() {
                    let reason = format!("expected a value for each of: {}", columns.join(" "));
                    return Err(FileError::on(line, reason));
                }
                rows.push(
                    columns
                        .iter()
                        .zip(words)
                        .fold(Item::on(line), |row, (key, word)| row.with(key, word)),
                );
            }
        }
    }
    match sections.iter().find(|section| section.rows.len() != section.count) {
        Some(Section { line, count, rows, .. }) => Err(FileError::on(
            *line,
            format!("this section announces {count} rows, and has {}", rows.len()),
        )),
        None => Ok(sections),
    }
}
