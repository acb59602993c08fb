//! Networks, links, groups and sources as the commands print them. The field names are the JSON keys.

mod groups;
mod links;
mod overrides;
mod sources;
mod status;

pub(super) use groups::{GroupRow, LinkUsers, print_groups, print_lineage};
pub(super) use links::{LinkRow, print_links};
pub(super) use overrides::{OverrideRow, print_overrides};
pub(super) use sources::{SourceRow, print_sources};
pub(super) use status::{PriorityRow, StatusRow, are_budgets_unsettled, print_analysis};

fn those_that_hold(notes: &[(bool, &str)]) -> String {
    notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| *note).collect::<Vec<_>>().join(", ")
}
