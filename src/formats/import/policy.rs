//! The columns `group`, `priority` and `uses` of a table of demands.

use std::collections::BTreeMap;

use super::{
    heading::Certainty,
    item::{Item, is_missing},
    numbers::{DecimalMark, normalized},
    table::Table,
};
use crate::{
    formats::quantity,
    model::{Invalid, Policy, Within},
};

/// Leaves a column unread if it has the name but is about something else, as a `priority` of `high` and
/// `low` is. One cell in the right form is enough for all to be checked.
pub(super) fn drop_namesakes(table: &mut Table) {
    let is_number = |cell: &str| cell.replace('−', "-").replace(',', ".").parse::<f64>().is_ok();
    for nth in 0..table.headings.len() {
        let Some(heading) = &table.headings[nth] else { continue };
        let cells = || table.cells_of(nth).filter(|cell| !cell.is_empty() && !is_missing(cell));
        let fits = match heading.column.field {
            "priority" => cells().any(is_number),
            "uses" => cells().any(|cell| cell.contains('=')),
            _ => true,
        };
        if !fits && cells().next().is_some() && heading.certainty != Certainty::Chosen {
            table.headings[nth] = None;
        }
    }
}

/// Rewrites a cell of uses with `;` between them, and with decimal points.
pub(super) fn normalized_uses(cell: &str, mark: Option<DecimalMark>) -> Result<String, Invalid> {
    if is_missing(cell) {
        return Ok(cell.into());
    }
    let uses = split_uses(cell)?.into_iter().map(|(link, amount)| {
        Ok(format!("{link}={}", normalized(amount.trim(), mark).within(link)?))
    });
    Ok(uses.collect::<Result<Vec<_>, Invalid>>()?.join(";"))
}

/// The numbers in a cell of uses, which may show the table's decimal mark.
pub(super) fn amounts_in(cell: &str) -> impl Iterator<Item = String> {
    split_uses(cell).unwrap_or_default().into_iter().map(|(_, amount)| amount.trim().into())
}

/// A comma parts two uses only if a link follows it. Otherwise it is within a number.
fn split_uses(cell: &str) -> Result<Vec<(&str, String)>, Invalid> {
    let mut uses = Vec::<(&str, String)>::new();
    for piece in cell.split([';', '|']).filter(|piece| !piece.trim().is_empty()) {
        for (nth, part) in piece.split(',').enumerate() {
            match (part.rsplit_once('='), uses.last_mut()) {
                (Some((link, amount)), _) => uses.push((link.trim(), amount.into())),
                (None, Some((_, amount))) if nth > 0 => *amount += &format!(",{part}"),
                (None, _) => {
                    let reason = format!("{:?} must be LINK=N, as in tokens=400", part.trim());
                    return Err(Invalid::new(reason));
                }
            }
        }
    }
    Ok(uses)
}

pub(super) fn policy_of(item: &Item) -> Result<Option<Box<Policy>>, Invalid> {
    let priority = item.stated("priority").map(|text| {
        let whole = text.replace('−', "-").parse::<f64>().ok().filter(|it| it.fract() == 0.0);
        let refusal = || Invalid::at("priority", format!("{text:?} is not a whole number"));
        whole.map(|number| number as i64).ok_or_else(refusal)
    });
    let mut uses = BTreeMap::new();
    for (link, amount) in split_uses(item.stated("uses").unwrap_or_default()).within("uses")? {
        let amount = quantity::parse(&amount, "").within(link).within("uses")?;
        if uses.insert(link.to_owned(), amount).is_some() {
            return Err(Invalid::at("uses", format!("link {link:?} is named twice")));
        }
    }
    Policy::parse(item.stated("group"), priority.transpose()?, &uses)
}
