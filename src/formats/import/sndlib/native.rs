//! SNDlib's native format: sections such as `LINKS ( ... )`, with one entry on each line.

use super::instance::Instance;
use crate::formats::{FileError, import::item::Item};

const SECTIONS: &[&str] = &["META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS"];

/// A section that has been opened and not yet closed.
struct Section {
    name: &'static str,
    line: usize,
    /// How many parentheses are open inside it. Admissible paths run over several lines.
    depth: usize,
}

pub(super) fn read(text: &str) -> Result<Instance, FileError> {
    let (mut instance, mut open) = (Instance::default(), None::<Section>);
    for (line, text) in (1..).zip(text.lines()) {
        let spaced = text.replace('(', " ( ").replace(')', " ) ");
        let words = spaced.split_whitespace().take_while(|word| !word.starts_with('#'));
        let words: Vec<_> = words.collect();
        let refuse = |reason: &str| FileError::on(line, reason);
        match (&mut open, &words[..]) {
            (_, []) => {}
            (None, ["?SNDlib", ..]) if text.contains("network") => {}
            (None, ["?SNDlib", ..]) => {
                return Err(refuse("this SNDlib file is a model or a solution, and not a network"));
            }
            (None, [_, "(", ")"]) => {}
            (None, words) => {
                let name = SECTIONS.iter().find(|&&name| words == [name, "("]);
                let expected = || refuse(&format!("expected a section: {}", SECTIONS.join(", ")));
                open = Some(Section { name: name.ok_or_else(expected)?, line, depth: 0 });
            }
            (Some(Section { depth: 0, .. }), [")"]) => open = None,
            (Some(Section { name: "META", .. }), _) => {
                if let Some((_, unit)) =
                    words.concat().split_once('=').filter(|(key, _)| *key == "unit")
                {
                    instance.meta = Item::on(line).with("unit", unit);
                }
            }
            (Some(Section { name: "ADMISSIBLE_PATHS", depth, .. }), _) => {
                *depth =
                    (*depth + text.matches('(').count()).saturating_sub(text.matches(')').count());
                instance.restricts_paths = true;
            }
            (Some(section), words) => {
                add_entry(&mut instance, section.name, words, Item::on(line))
                    .map_err(|form| refuse(&format!("expected {form}")))?;
            }
        }
    }
    match open {
        Some(section) => {
            Err(FileError::on(section.line, "this section is never closed; is the file cut short?"))
        }
        None => Ok(instance),
    }
}

/// Adds a node, a link or a demand. The error is the form that the entry should have had.
fn add_entry(
    instance: &mut Instance,
    section: &str,
    words: &[&str],
    item: Item,
) -> Result<(), &'static str> {
    match (section, words) {
        ("NODES", [id] | [id, "(", ")"]) => instance.nodes.push(item.with("id", id)),
        ("NODES", [id, "(", x, y, ")"]) => {
            let x = x.trim_end_matches(',');
            instance.nodes.push(item.with("id", id).with("x", x).with("y", y));
        }
        ("NODES", _) => return Err("a node, as in: id ( longitude latitude )"),
        ("LINKS", [id, "(", from, to, ")", installed, _, _, _, "(", modules @ .., ")"]) => {
            // Each module's capacity is followed by its cost.
            let modules: Vec<_> = modules.iter().step_by(2).copied().collect();
            let link = item.with("id", id).with("source", from).with("target", to);
            instance
                .links
                .push(link.with("installed", installed).with("modules", &modules.join(" ")));
        }
        ("LINKS", _) => {
            return Err("a link, as in: id ( source target ) capacity cost cost cost ( modules )");
        }
        (_, [id, "(", from, to, ")", routing_unit, value, max_hops]) => {
            let demand = item.with("id", id).with("from", from).with("to", to);
            instance.demands.push(demand.with("routing_unit", routing_unit).with("value", value));
            instance.restricts_paths |= *max_hops != "UNLIMITED";
        }
        _ => return Err("a demand, as in: id ( source target ) 1 value UNLIMITED"),
    }
    Ok(())
}
