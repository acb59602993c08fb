//! What a pipe or a proxy says on standard error: its progress line, and why it has stopped or is barely moving.

use std::{fmt::Display, time::Duration};

use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    cli::{output, traffic::terms::why_blocked},
    client::{self, Grant, Pacer, suspension::SuspensionWatch},
    formats::quantity::{show, significant},
};

const TICK: Duration = Duration::from_millis(250);
/// A shorter wait for a grant is ordinary, and passes without a word. It is counted in ticks, so that
/// time for which the process was suspended does not count.
const PATIENT_TICKS: u32 = 8;
/// A rate is next to nothing under this many bytes a second, or under this share of the highest so far.
const LEAST_BYTES: f64 = 1000.0;
const LEAST_SHARE: f64 = 1e-3;

pub(super) struct Reading {
    pub bytes: u64,
    /// Some bytes are waiting to be sent.
    pub has_data: bool,
}

pub(super) struct Progress {
    command: &'static str,
    id: String,
    /// The value of `--max-rate`.
    max_rate: Option<f64>,
    per_byte: f64,
    bar: ProgressBar,
    highest_rate: f64,
    /// For how many ticks in a row input has waited on a rate of next to nothing.
    slow_ticks: u32,
    /// What the user was last told.
    told: Pace,
}

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Moving,
    Crawling,
    Stopped,
}

impl Progress {
    pub fn new(
        command: &'static str,
        id: &str,
        max_rate: Option<f64>,
        per_byte: f64,
        quiet: bool,
    ) -> Self {
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
        let template = "{decimal_bytes} in {elapsed}, {decimal_bytes_per_sec}, {wide_msg}";
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        Self {
            command,
            id: id.into(),
            max_rate,
            per_byte,
            bar,
            highest_rate: 0.0,
            slow_ticks: 0,
            told: Pace::Moving,
        }
    }

    /// Reports until the lease has ended for good, and returns why it has.
    pub async fn follow(&mut self, pacer: &Pacer, read: impl Fn() -> Reading) -> client::Error {
        let mut suspensions = SuspensionWatch::start();
        loop {
            tokio::time::sleep(TICK).await;
            if let Some(length) = suspensions.look() {
                self.slow_ticks = 0;
                self.say(format_args!(
                    "resuming, after being suspended for {} s",
                    length.as_secs()
                ));
            }
            let grant = match pacer.grant() {
                // A pacer has only its first path.
                Ok(grant) => Grant { rate: grant.paths.first().map_or(0.0, |it| it.rate), ..grant },
                Err(error) => return error,
            };
            let Reading { bytes, has_data } = read();
            self.bar.set_position(bytes);
            self.bar.set_message(format!("granted {}", show(grant.rate, pacer.unit())));
            if let Some(news) = self.news(&grant, has_data, pacer.unit()) {
                self.say(news);
            }
        }
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }

    fn say(&self, news: impl Display) {
        self.bar.suspend(|| output::note(format_args!("shadowprice {}: {news}", self.command)));
    }

    /// Counts one tick, and returns what the user should now be told, if anything.
    fn news(&mut self, grant: &Grant, has_data: bool, unit: &str) -> Option<String> {
        self.highest_rate = self.highest_rate.max(grant.rate);
        let least = (LEAST_BYTES * self.per_byte).max(LEAST_SHARE * self.highest_rate);
        let pace = match grant.rate {
            _ if !has_data => Pace::Moving,
            0.0 => Pace::Stopped,
            // A source that lends is held back by its own reader, and not by its grant.
            rate if rate < least && !grant.lending => Pace::Crawling,
            _ => Pace::Moving,
        };
        self.slow_ticks = if pace == Pace::Moving { 0 } else { self.slow_ticks.saturating_add(1) };
        if pace == self.told || (1..PATIENT_TICKS).contains(&self.slow_ticks) {
            return None;
        }
        self.told = pace;
        Some(match pace {
            Pace::Moving => "moving again".into(),
            Pace::Crawling => {
                format!("nearly stalled, at {}: {}", show(grant.rate, unit), self.cause(grant))
            }
            Pace::Stopped => format!("stalled: {}", self.cause(grant)),
        })
    }

    fn cause(&self, grant: &Grant) -> String {
        let is_capped = self.max_rate.is_some_and(|most| grant.rate >= 0.95 * most);
        let see_explain = format!("`shadowprice explain {}` says more", self.id);
        match grant {
            Grant { expired: true, .. } => {
                "the lease has run out; the server is away, or has no room for it".into()
            }
            Grant { blocked: true, .. } => format!("{}; {see_explain}", why_blocked(grant)),
            Grant { raise_pending: true, .. } => "waiting for other clients to make room".into(),
            _ if is_capped => "that is its --max-rate".into(),
            Grant { price: 0.0, .. } => {
                format!(
                    "the path has room, but this source's max_rate, weight or utility asks for no more; {see_explain}"
                )
            }
            Grant { price, .. } => format!(
                "the path is full, and its terms give this source no more at a price of {}; {see_explain}",
                significant(*price)
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What a pipe with input waiting says, if each of these grants lasts for so many ticks.
    fn said(grants: &[(u32, Grant)]) -> Vec<String> {
        let mut progress = Progress::new("pipe", "job", None, 8.0, true);
        let ticks = grants.iter().flat_map(|(ticks, grant)| (0..*ticks).map(move |_| grant));
        ticks.filter_map(|grant| progress.news(grant, true, "bit/s")).collect()
    }

    fn at(rate: f64) -> Grant {
        Grant { rate, price: 2.0, ..Grant::default() }
    }

    #[test]
    fn a_short_wait_a_modest_rate_and_a_slow_reader_pass_without_a_word() {
        let lending = Grant { lending: true, ..at(10.0) };
        assert_eq!(said(&[(7, at(0.0)), (99, at(1e6)), (99, at(1e4)), (99, lending)]), [""; 0]);
    }

    #[test]
    fn a_fall_to_a_thousandth_is_told_once_and_so_is_the_recovery() {
        let said = said(&[(1, at(1e9)), (99, at(1e5)), (99, at(1e9))]);
        assert_eq!(said.len(), 2);
        assert!(said[0].starts_with("nearly stalled, at 100 kbit/s: the path is full"), "{said:?}");
        assert_eq!(said[1], "moving again");
    }

    #[test]
    fn a_price_of_zero_is_never_blamed() {
        let said = said(&[(99, Grant::default())]);
        assert!(said[0].contains("max_rate") && !said[0].contains("price of"), "{said:?}");
    }
}
