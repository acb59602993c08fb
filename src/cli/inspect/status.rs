//! `status`: how near a network is to its optimum, and what is amiss.

use crate::{
    cli::{
        Failure, Remote,
        output::{self, count},
        rows::{self, OverrideRow, StatusRow},
    },
    formats::quantity::significant,
};

pub(in crate::cli) async fn run(remote: &Remote, json: bool) -> Result<(), Failure> {
    let status = StatusRow::from(remote.status(remote.connect().await?).await?);
    if json {
        return Ok(output::json(&status)?);
    }
    let StatusRow { network, unit, algorithm, tolerance, .. } = &status;
    let (measure, distance) = status.distance();
    let lines = [
        (
            "network",
            format!(
                "{network}, in {unit}, at version {}{}",
                status.version,
                status.server.as_ref().map(|url| format!(", on {url}")).unwrap_or_default()
            ),
        ),
        (
            "status",
            format!("{}, after {} of {algorithm}", status.status, count(status.rounds, "round")),
        ),
        (
            measure,
            format!(
                "{distance:.1e} (tolerance {tolerance:e}{})",
                if measure == "gap" { "" } else { ", and ten times that for a residual" }
            ),
        ),
        (
            "utility",
            status
                .utility
                .map_or("unknown, as is the gap: a source is private".into(), significant),
        ),
        ("links", status.links.to_string()),
        ("sources", format!("{}, with {}", status.sources, count(status.leases, "lease"))),
    ];
    let budgets =
        status.budget_residual.map(|left| format!(", with a budget residual of {left:.1e}"));
    let groups = format!("{} listed{}", status.groups, budgets.unwrap_or_default());
    let overrides = match status.overrides {
        0 => Vec::new(),
        number => match remote.overrides().await {
            // Any token may ask for the status, but not every one may see who has overridden what.
            Err(Failure::Denied(_)) => vec![format!("{number} in force")],
            list => list?.into_iter().map(|it| OverrideRow::from(it).to_string()).collect(),
        },
    };
    let lines = lines
        .into_iter()
        .chain(status.priorities.iter().map(|priority| ("", priority.to_string())))
        .chain((status.groups > 0).then_some(("groups", groups)))
        .chain(overrides.into_iter().map(|text| ("override", text)))
        .chain(status.troubles().map(|trouble| ("warning", trouble)));
    for (label, text) in lines {
        output::line(format_args!("{label:9}{text}"))?;
    }
    Ok(rows::print_analysis(&status.analysis)?)
}
