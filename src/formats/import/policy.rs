//! The columns `group`, `priority` and `uses` of a table of demands.

use std::collections::BTreeMap;

use super::{
    heading::Certainty,
    item::{Item, is_missing},
    table::Table,
    uses::split_uses,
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
