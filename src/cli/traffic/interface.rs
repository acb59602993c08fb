//! A network interface's load, from the kernel's byte counters.

use std::time::Instant;

use crate::{cli::Failure, model::did_you_mean};

/// Unlike `/sys`, this always shows the network namespace of the process that reads it.
const COUNTERS: &str = "/proc/self/net/dev";

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Direction {
    Out,
    In,
}

pub(super) struct Interface {
    name: String,
    direction: Direction,
    last: Option<(Instant, u64)>,
}

impl Interface {
    pub fn open(name: String, direction: Direction) -> Result<Self, Failure> {
        let refuse = |cause: String| Failure::BadInput(format!("--interface: {cause}"));
        let table = std::fs::read_to_string(COUNTERS)
            .map_err(|error| refuse(format!("needs Linux: {COUNTERS}: {error}")))?;
        let mut interface = Self { name, direction, last: None };
        interface.sample(&table, Instant::now());
        if interface.last.is_none() {
            let hint = did_you_mean(&interface.name, rows(&table).map(|(name, _)| name));
            return Err(refuse(format!("there is no interface {:?}{hint}", interface.name)));
        }
        Ok(interface)
    }

    /// Bytes a second since the last call.
    pub fn load(&mut self) -> Option<f64> {
        self.sample(&std::fs::read_to_string(COUNTERS).unwrap_or_default(), Instant::now())
    }

    /// A counter that has gone down was reset or has wrapped, and says nothing until the next sample.
    /// An interface that is gone carries nothing.
    fn sample(&mut self, table: &str, now: Instant) -> Option<f64> {
        let column = match self.direction {
            Direction::In => 0,
            Direction::Out => 8,
        };
        let row = rows(table).find(|(name, _)| *name == self.name);
        let Some(bytes) = row
            .and_then(|(_, counters)| counters.split_whitespace().nth(column)?.parse::<u64>().ok())
        else {
            if self.last.take().is_some() {
                tracing::warn!(interface = ?self.name, "the interface is gone; waiting for it");
            }
            return Some(0.0);
        };
        let (then, before) = self.last.replace((now, bytes))?;
        Some(bytes.checked_sub(before)? as f64 / (now - then).as_secs_f64())
            .filter(|load| load.is_finite())
    }
}

fn rows(table: &str) -> impl Iterator<Item = (&str, &str)> {
    table.lines().filter_map(|line| line.trim_start().rsplit_once(':'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reset_or_a_missing_interface_gives_no_false_load() {
        let mut interface =
            Interface { name: "eth0".into(), direction: Direction::Out, last: None };
        let start = Instant::now();
        let counters =
            [Some(1000), Some(3000), Some(10), Some(510), None, Some(9_000_000), Some(9_000_020)];
        let loads = counters.into_iter().zip(0..).map(|(sent, step)| {
            let row = sent
                .map(|sent| format!("  eth0:77 1 0 0 0 0 0 0 {sent} 2 0 0 0 0 0 0"))
                .unwrap_or_default();
            let table = format!("Inter-| Receive | Transmit\n veth0: 5 5 5 5 5 5 5 5 5 5\n{row}");
            interface.sample(&table, start + std::time::Duration::from_secs(2 * step))
        });
        assert_eq!(
            loads.collect::<Vec<_>>(),
            [None, Some(1000.0), None, Some(250.0), Some(0.0), None, Some(10.0)]
        );
    }
}
