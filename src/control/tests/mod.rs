//! The state machine on virtual time, with a store that is a map.

mod bench;
mod bursts;
mod calendar;
mod needs;
mod order;
mod policy;
mod private;
mod scenarios;
mod simulation;

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use super::{Batch, Checkpoint, Edit, Stored, rows::Key};

const TERM: Duration = Duration::from_secs(10);
/// The date at time zero: midnight in UTC before Monday, 5 January 1970.
const MONDAY: Timestamp = Timestamp::constant(4 * 86_400, 0);

#[derive(Default)]
pub struct Disk {
    epoch: u64,
    rows: BTreeMap<Key, Edit>,
    checkpoint: Checkpoint,
}

impl Disk {
    fn write(&mut self, batch: &Batch) {
        for row in batch.rows() {
            match row {
                Edit::Link(_, None)
                | Edit::Group(_, None)
                | Edit::Override(_, None)
                | Edit::Holder(_, None)
                | Edit::Source(_, None) => self.rows.remove(&row.key()),
                _ => self.rows.insert(row.key(), row.clone()),
            };
        }
    }

    fn take_over(&mut self) -> Stored {
        self.epoch += 1;
        let rows = self.rows.values().cloned().collect();
        Stored { revision: self.epoch << 32, rows, checkpoint: self.checkpoint.clone() }
    }
}
