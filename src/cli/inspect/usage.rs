//! `usage`: what each group, or each link, has been granted and has used.

use std::io;

use jiff::Timestamp;
use serde_json::json;

use crate::{
    cli::{
        Failure, Remote,
        output::{self, Column},
        when::{self, When},
    },
    formats::quantity::show_volume,
    wire::{pb, read_date, write_duration},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// How far to look back, such as 1h or 30d, or from when, such as 2027-01-01
    #[arg(long, value_name = "TIME", default_value = "24h")]
    since: When,
    /// What to list
    #[arg(long, value_enum, default_value = "group")]
    by: By,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum By {
    Group,
    Link,
}

pub(super) async fn run(
    Args { since, by, csv }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let zone = when::zone(None);
    let start = since.behind("--since", &zone)?;
    let period = match since {
        When::Away(length) => Ok(length),
        _ => start.duration_until(Timestamp::now()).try_into(),
    };
    let period = period.map_err(|_| Failure::BadInput("--since: that is in the future".into()))?;
    let (mut service, mut usage) = (remote.operator().await?, Vec::new());
    let mut request = pb::ListUsageRequest {
        network: remote.network(),
        period: write_duration(period),
        by_link: by == By::Link,
        page_size: u32::MAX,
        page_token: String::new(),
    };
    let since = loop {
        let page = service.list_usage(request.clone()).await?.into_inner();
        usage.extend(page.usage);
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            break page.since;
        }
    };

    let (noun, limited) = if by == By::Link { ("link", "full") } else { ("group", "held_back") };
    let time_key = format!("{limited}_seconds");
    if json {
        let rows = usage.iter().map(|pb::Usage { id, unit, granted, used, limited_seconds }| {
            json!({ "id": id, "unit": unit, "granted": granted, "used": used, &time_key: limited_seconds })
        });
        let rows: Vec<_> = rows.collect();
        return Ok(output::json(
            &json!({ "since": output::time(since), format!("{noun}s"): rows }),
        )?);
    } else if csv {
        return Ok(print_csv([noun, "unit", "granted", "used", &time_key], &usage)?);
    }
    let all = || usage.iter();
    output::columns([
        Column::text(&noun.to_uppercase(), all().map(|it| it.id.clone())),
        Column::numbers("GRANTED", all().map(|it| show_volume(it.granted, &it.unit))),
        Column::numbers("USED", all().map(|it| show_volume(it.used, &it.unit))),
        Column::numbers(
            &limited.replace('_', " ").to_uppercase(),
            all().map(|it| when::show_length(it.limited_seconds)),
        ),
    ])?;
    Ok(output::line(format_args!(
        "\nsince {}",
        when::show(read_date(since.unwrap_or_default())?, &zone)
    ))?)
}

fn print_csv(header: [&str; 5], usage: &[pb::Usage]) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(header)?;
    for pb::Usage { id, unit, granted, used, limited_seconds } in usage {
        let numbers = [granted, used, limited_seconds].map(|number| format!("{number:?}"));
        table.write_record([as_text(id), as_text(unit)].into_iter().chain(numbers))?;
    }
    table.flush()?;
    output::line(String::from_utf8_lossy(table.get_ref()).trim_end())
}

/// A spreadsheet takes a cell for a formula, a number or a date unless it begins with a letter. An apostrophe before it
/// stops that. Some also split cells at semicolons, and at commas in spite of quotes.
fn as_text(name: &str) -> String {
    let mut text = String::from(if name.starts_with(char::is_alphabetic) { "" } else { "'" });
    for piece in name.split_inclusive([';', ',']) {
        if text.ends_with([';', ','])
            && piece.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@'])
        {
            text.push('\'');
        }
        text.push_str(piece);
    }
    text
}
