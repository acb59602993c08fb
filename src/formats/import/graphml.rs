//! GraphML. Values are found by the names of their keys, since the keys' ids differ between files.

use std::collections::HashMap;

use html_escape::decode_html_entities;
use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{Item, MAX_DEPTH, graph::Graph};
use crate::formats::{FileError, text::Lines};

#[derive(Default)]
struct Document {
    graph: Graph,
    graphs: usize,
    /// By id: each key's attributes, with any `default`.
    keys: HashMap<String, Item>,
    /// The elements that are open, with their attributes.
    open: Vec<(String, Item)>,
    /// Since the last tag.
    text: String,
}

pub(super) fn read(text: &str) -> Result<Graph, FileError> {
    let (mut reader, mut lines, mut document) =
        (Reader::from_str(text), Lines::new(text), Document::default());
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    loop {
        let line = lines.at(reader.buffer_position() as usize);
        let refuse = |reason: String| FileError::on(line, reason);
        match reader.read_event().map_err(|error| refuse(error.to_string()))? {
            Event::Start(tag) => document.begin(&tag, line).map_err(refuse)?,
            Event::End(_) => document.end(),
            Event::Text(part) => document.text += &part,
            Event::CData(part) => document.text += &part,
            Event::GeneralRef(name) => {
                document.text += &decode_html_entities(&format!("&{};", &*name))
            }
            Event::Eof if document.open.is_empty() => return Ok(document.graph),
            Event::Eof => {
                return Err(refuse("an element is never closed; is the file cut short?".into()));
            }
            _ => {}
        }
    }
}

impl Document {
    fn begin(&mut self, tag: &BytesStart<'_>, line: usize) -> Result<(), String> {
        let (name, mut item) = (tag.local_name().into_inner().to_owned(), Item::on(line));
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            item.set(attribute.key.into_inner(), &decode_html_entities(&attribute.value));
        }
        match &*name {
            _ if self.open.len() >= MAX_DEPTH => {
                return Err(format!("elements are nested over {MAX_DEPTH} deep"));
            }
            root if self.open.is_empty() && root != "graphml" => {
                return Err(format!("this XML is {root:?}, not GraphML"));
            }
            "hyperedge" => return Err("a hyperedge cannot be a link".into()),
            "graph" if self.graphs > 0 => return Err("a file may hold only one graph".into()),
            "graph" => {
                (self.graphs, self.graph.directed) =
                    (1, item.get("edgedefault") == Some("directed"))
            }
            _ => {}
        }
        self.open.push((name, item));
        self.text.clear();
        Ok(())
    }

    fn end(&mut self) {
        let Some((name, mut item)) = self.open.pop() else { return };
        let (text, parent) = (std::mem::take(&mut self.text), self.open.last_mut());
        match (&*name, parent) {
            ("default", Some((_, key))) => key.set("default", &text),
            ("key", _) => _ = self.keys.insert(item.get("id").unwrap_or_default().into(), item),
            ("data", Some((_, owner))) => {
                let id = item.get("key").unwrap_or_default();
                let name = self.keys.get(id).and_then(|key| key.get("attr.name")).unwrap_or(id);
                // The Topology Zoo made its GraphML from GML, and left GML's entities in the text.
                owner.set(name, &decode_html_entities(&text));
            }
            ("node" | "edge", _) => {
                let applies =
                    |key: &&Item| key.get("for").is_none_or(|kind| kind == name || kind == "all");
                for key in self.keys.values().filter(applies) {
                    item.set(
                        key.get("attr.name").unwrap_or_default(),
                        key.get("default").unwrap_or_default(),
                    );
                }
                if name == "node" { &mut self.graph.nodes } else { &mut self.graph.edges }
                    .push(item);
            }
            _ => {}
        }
    }
}
