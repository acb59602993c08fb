//! The sources that clients only watch. They have no lease, are never stored, and change no real rate.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::{sync::Mutex, time::Instant};

use crate::{
    control::{Batch, Change, Controller},
    model::Id,
    protocol::Time,
    server::error::{Error, Result},
};

const MAX_SHADOWS: usize = 2000;
/// How long a report counts. Envoy's reports, on which a gateway's depend, are 5 s apart.
const LIFETIME: Duration = Duration::from_secs(7);

#[derive(Default)]
pub(crate) struct Shadows {
    reports: HashMap<Id, Report>,
    /// How many reports have come.
    received: u64,
    /// Whoever holds its lock solves for everyone who is waiting.
    pub preview: Arc<Mutex<Preview>>,
}

struct Report {
    /// The registration that would make the source real.
    registration: Change,
    used_rate: f64,
    expires: Time,
}

/// The rates that the shadows would have, if all were real.
#[derive(Default)]
pub(crate) struct Preview {
    /// It takes account of the reports up to this number.
    pub covers: u64,
    pub rates: HashMap<Id, f64>,
    /// When the next may be worked out.
    pub rest_until: Option<Instant>,
}

impl Shadows {
    /// Returns the number of the report. A shadow with no traffic is forgotten.
    pub fn report(
        &mut self,
        id: Id,
        registration: Change,
        used_rate: f64,
        now: Time,
    ) -> Result<u64> {
        self.reports.remove(&id);
        if self.reports.len() >= MAX_SHADOWS {
            self.reports.retain(|_, report| report.expires > now);
        }
        if used_rate > 0.0 {
            if self.reports.len() >= MAX_SHADOWS {
                return Err(Error::Limit(format!(
                    "a network may have at most {MAX_SHADOWS} shadows"
                )));
            }
            self.reports.insert(id, Report { registration, used_rate, expires: now + LIFETIME });
        }
        self.received += 1;
        Ok(self.received)
    }

    /// Returns the work of making a preview, which is slow. A shadow that the network would now refuse is left out.
    pub fn prepare(
        &mut self,
        controller: &Controller,
        now: Time,
    ) -> impl FnOnce() -> Preview + Send + use<> {
        self.reports.retain(|_, report| report.expires > now);
        let mut batch = Batch::default();
        let accepted = self
            .reports
            .iter()
            .filter(|(_, it)| controller.plan(&mut batch, &it.registration).is_ok());
        let used: HashMap<_, _> = accepted.map(|(id, it)| (id.clone(), it.used_rate)).collect();
        let (trial, covers) = (controller.inspect().trial(), self.received);
        move || Preview { covers, rates: trial.preview(batch.planned(), &used), rest_until: None }
    }
}
