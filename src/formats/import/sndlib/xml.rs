//! SNDlib's XML format.

use super::instance::Instance;
use crate::formats::{
    FileError,
    import::{
        item::Item,
        unknown,
        xml::{self, Element},
    },
};

pub(super) fn read(text: &str) -> Result<Instance, FileError> {
    let root = xml::parse(text)?;
    if root.find("networkStructure").or(root.find("demands")).is_none() {
        return Err(unknown::format("XML whose root is \"network\", but not SNDlib's"));
    }
    let entries = |list, name| root.find(list).into_iter().flat_map(move |list| list.all(name));
    let unit = root.find("meta").and_then(|meta| meta.find("unit"));
    Ok(Instance {
        meta: unit.map(|unit| Item::on(unit.line).with("unit", &unit.text)).unwrap_or_default(),
        nodes: entries("nodes", "node")
            .map(|node| item_of(node, &[("x", "x"), ("y", "y")]))
            .collect(),
        links: entries("links", "link").map(link_of).collect(),
        demands: entries("demands", "demand").map(demand_of).collect(),
        restricts_paths: root.find("admissiblePath").or(root.find("maxPathLength")).is_some(),
    })
}

/// The element's attributes, and for each key the text of the element that is named beside it.
fn item_of(element: &Element, keys: &[(&str, &str)]) -> Item {
    let item = element.attributes.clone();
    keys.iter().fold(item, |item, (key, name)| item.with(key, element.text_of(name)))
}

fn link_of(link: &Element) -> Item {
    let installed = link.find("preInstalledModule").map_or("", |module| module.text_of("capacity"));
    let modules = link.all("additionalModules").flat_map(|modules| modules.all("addModule"));
    let modules: Vec<_> = modules.map(|module| module.text_of("capacity")).collect();
    item_of(link, &[("source", "source"), ("target", "target")])
        .with("installed", installed)
        .with("modules", &modules.join(" "))
}

fn demand_of(demand: &Element) -> Item {
    const KEYS: &[(&str, &str)] = &[
        ("from", "source"),
        ("to", "target"),
        ("value", "demandValue"),
        ("routing_unit", "routingUnit"),
    ];
    item_of(demand, KEYS)
}
