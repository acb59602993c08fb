//! An XML document as a tree of elements, for the formats that are written in XML.

use html_escape::decode_html_entities;
use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::item::{Item, MAX_DEPTH};
use crate::formats::{FileError, text::Lines};

pub(super) struct Element {
    /// The name without its namespace.
    pub name: String,
    pub line: usize,
    pub attributes: Item,
    /// The text directly inside, without that of the children.
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    fn of(tag: &BytesStart<'_>, line: usize) -> Result<Self, FileError> {
        let mut attributes = Item::on(line);
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| FileError::on(line, error.to_string()))?;
            attributes.set(attribute.key.into_inner(), &decode_html_entities(&attribute.value));
        }
        let name = tag.local_name().into_inner().to_owned();
        Ok(Self { name, line, attributes, text: String::new(), children: Vec::new() })
    }

    /// The children that have this name.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The first element of this name, at any depth below.
    pub fn find(&self, name: &str) -> Option<&Self> {
        self.children
            .iter()
            .find_map(|child| if child.name == name { Some(child) } else { child.find(name) })
    }

    /// The text of the first element of this name below, or nothing if there is none.
    pub fn text_of(&self, name: &str) -> &str {
        self.find(name).map_or("", |element| element.text.trim())
    }
}

/// The events of a document, each with its line.
fn events(text: &str) -> impl FnMut() -> Result<(usize, Event<'static>), FileError> {
    let (mut reader, mut lines) = (Reader::from_str(text), Lines::new(text));
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    move || {
        let line = lines.at(reader.buffer_position() as usize);
        let event = reader.read_event().map_err(|error| FileError::on(line, error.to_string()))?;
        Ok((line, event.into_owned()))
    }
}

/// The name of the outermost element. The rest of the document is not checked.
pub(super) fn root_name(text: &str) -> Result<String, FileError> {
    let mut next = events(text);
    loop {
        match next()? {
            (_, Event::Start(tag)) => return Ok(tag.local_name().into_inner().to_owned()),
            (line, Event::Eof) => return Err(FileError::on(line, "this XML has no elements")),
            _ => {}
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Element, FileError> {
    let (mut next, mut open, mut root) = (events(text), Vec::<Element>::new(), None);
    loop {
        let (line, event) = next()?;
        let refuse = |reason: &str| FileError::on(line, reason);
        let text = match event {
            Event::Start(_) if open.len() >= MAX_DEPTH => {
                return Err(refuse(&format!("elements are nested over {MAX_DEPTH} deep")));
            }
            Event::Start(_) if root.is_some() => {
                return Err(refuse("a file may hold only one document"));
            }
            Event::Start(tag) => {
                open.push(Element::of(&tag, line)?);
                continue;
            }
            Event::End(_) => {
                match (open.pop(), open.last_mut()) {
                    (element, Some(parent)) => parent.children.extend(element),
                    (element, None) => root = element,
                }
                continue;
            }
            Event::Eof => {
                return root
                    .ok_or_else(|| refuse("an element is never closed; is the file cut short?"));
            }
            Event::Text(part) => part.to_string(),
            Event::CData(part) => part.to_string(),
            Event::GeneralRef(name) => decode_html_entities(&format!("&{};", &*name)).into(),
            _ => continue,
        };
        if let Some(element) = open.last_mut() {
            element.text += &text;
        }
    }
}
