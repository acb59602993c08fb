//! What an enforcer says under `--shadow`.

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures_util::future::join_all;
use indicatif::DecimalBytes;
use serde_json::json;
use tokio::time::sleep;

use crate::{
    cli::output,
    client::{Shadow, ShadowCount},
};

const REVIEW: Duration = Duration::from_secs(1);
/// A count that has changed is printed after so many reviews.
const REVIEWS_PER_LINE: u32 = 10;

#[derive(clap::Args)]
pub(super) struct ShadowFlag {
    /// Hold nothing back and take no lease, and count what would have been held back
    #[arg(long)]
    pub shadow: bool,
}

/// Where counts are printed.
#[derive(Clone, Copy)]
pub(super) enum Sink {
    Text,
    Json,
    /// Standard output belongs to another program.
    Stderr,
}

impl Sink {
    pub fn of(json: bool) -> Self {
        if json { Self::Json } else { Self::Text }
    }
}

/// Shadows that count bytes, each with the id of its source.
#[derive(Default)]
pub(super) struct Shadows(pub Vec<(String, Arc<Shadow>)>);

impl Shadows {
    pub async fn keep_reviewing(&self, sink: Option<Sink>) -> Infallible {
        let mut printed = vec![ShadowCount::default(); self.0.len()];
        if self.0.is_empty() {
            return std::future::pending().await;
        }
        loop {
            for _ in 0..REVIEWS_PER_LINE {
                sleep(REVIEW).await;
                join_all(self.0.iter().map(|(_, shadow)| shadow.review())).await;
            }
            for ((id, shadow), last) in self.0.iter().zip(&mut printed) {
                if std::mem::replace(last, shadow.total()) != *last {
                    sink.into_iter().for_each(|sink| print(id, *last, sink));
                }
            }
        }
    }

    pub async fn finish(&self, sink: Sink) {
        join_all(self.0.iter().map(|(_, shadow)| shadow.finish())).await;
        self.0.iter().for_each(|(id, shadow)| print(id, shadow.total(), sink));
    }
}

fn print(id: &str, ShadowCount { passed, held_back }: ShadowCount, sink: Sink) {
    let (passed, held_back) = (passed as u64, held_back as u64);
    let line = format!(
        "{id}: {} passed, of which {} would have been held back",
        DecimalBytes(passed),
        DecimalBytes(held_back)
    );
    // Traffic goes on even if nobody reads this.
    match sink {
        Sink::Text => _ = output::line(line),
        Sink::Json => {
            _ = output::json(&json!({ "id": id, "passed": passed, "held_back": held_back }))
        }
        Sink::Stderr => output::note(format_args!("shadowprice run: {line}")),
    }
}
