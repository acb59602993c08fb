//! A cell of uses, such as `calls=1; tokens=400`.

use super::{
    item::is_missing,
    numbers::{DecimalMark, normalized},
};
use crate::model::{Invalid, Within};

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
pub(super) fn split_uses(cell: &str) -> Result<Vec<(&str, String)>, Invalid> {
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
