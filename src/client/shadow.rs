//! A source that holds no lease and holds nothing back. It counts what a lease would have held back.
//!
//! Now and then it tells the server how much has passed, and the server works out what it would have granted for
//! that. So the count is an estimate from averages, and leaves out waits that are shorter than the time between reviews.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use super::{Client, Error, Source};
use crate::{
    model::{Uses, number::MAX_RATE, unit},
    protocol::Claim,
    wire::pb::{self, preview_rate_request, source_service_client::SourceServiceClient},
};

/// A shorter window counts as this long, since a pacer would have saved up for a burst.
const MIN_WINDOW: Duration = Duration::from_secs(1);
const MAX_LINKS: usize = 64;

/// Amounts are in whatever the shadow counts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ShadowCount {
    pub passed: f64,
    pub held_back: f64,
}

#[derive(Debug)]
pub(crate) struct Shadow {
    client: Client,
    claim: Claim,
    /// The rate, in the network's unit, of one a second of what is counted.
    scale: f64,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    window: Window,
    count: ShadowCount,
    has_warned: bool,
}

/// What has passed since the last review.
#[derive(Debug)]
struct Window {
    began: Instant,
    amount: f64,
    loads: BTreeMap<String, f64>,
}

impl Window {
    fn start() -> Self {
        Self { began: Instant::now(), amount: 0.0, loads: BTreeMap::new() }
    }
}

impl Client {
    /// It fails if a registration of the source would. The shadow counts bytes if `per_byte` is given, and otherwise
    /// what the network's unit counts.
    pub(crate) async fn shadow(
        &self,
        source: Source,
        per_byte: Option<f64>,
    ) -> Result<Shadow, Error> {
        let (claim, _) = source.claim().map_err(Error::invalid_source)?;
        let unit = self.preview(&claim, 0.0).await?.unit;
        let state =
            State { window: Window::start(), count: ShadowCount::default(), has_warned: false };
        let scale = per_byte.unwrap_or_else(|| unit::period(&unit));
        Ok(Shadow { client: self.clone(), claim, scale, state: state.into() })
    }

    async fn preview(
        &self,
        claim: &Claim,
        used_rate: f64,
    ) -> Result<pb::PreviewRateResponse, Error> {
        let claim = Some(match claim {
            Claim::Own(source) => preview_rate_request::Claim::Source(source.into()),
            Claim::Standing(id) => preview_rate_request::Claim::StandingSourceId(id.to_string()),
        });
        let request = pb::PreviewRateRequest { network: self.network.clone(), claim, used_rate };
        self.call(|connection| {
            let request = request.clone();
            async { SourceServiceClient::new(connection).preview_rate(request).await }
        })
        .await
    }
}

impl Shadow {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count(&self, amount: f64) {
        let mut state = self.state();
        state.window.amount += amount;
        state.count.passed += amount;
    }

    /// Counts what has been taken of one link. A negative amount corrects an earlier one.
    pub fn count_on(&self, link: &str, amount: f64) {
        let loads = &mut self.state().window.loads;
        if let Some(load) = loads.get_mut(link) {
            *load += amount;
        } else if loads.len() < MAX_LINKS {
            loads.insert(link.into(), amount);
        }
    }

    pub fn total(&self) -> ShadowCount {
        self.state().count
    }

    /// Returns how much of what has passed since the last review would have been held back. While the server cannot
    /// say, that is nothing.
    pub async fn review(&self) -> f64 {
        let Window { began, amount, loads } =
            std::mem::replace(&mut self.state().window, Window::start());
        let used =
            (self.scale * amount / began.elapsed().max(MIN_WINDOW).as_secs_f64()).min(MAX_RATE);
        let preview = self.client.preview(&self.claim_with(amount, loads), used).await;
        let mut state = self.state();
        let has_warned = std::mem::replace(&mut state.has_warned, preview.is_err());
        let held_back = match preview {
            Ok(preview) if preview.rate < used => amount * (1.0 - preview.rate / used),
            Err(error) if !has_warned => {
                tracing::warn!(source = ?self.claim.source_id(), "cannot tell what would be held back: {error}");
                0.0
            }
            _ => 0.0,
        };
        state.count.held_back += held_back;
        held_back
    }

    /// A last review, after which the server no longer sets this shadow against others.
    pub async fn finish(&self) -> f64 {
        let held_back = self.review().await;
        _ = self.client.preview(&self.claim, 0.0).await;
        held_back
    }

    /// The source with the uses that its traffic has really had.
    fn claim_with(&self, amount: f64, loads: BTreeMap<String, f64>) -> Claim {
        let means = loads.into_iter().map(|(link, load)| (link, load / amount));
        let means: BTreeMap<_, _> =
            means.filter(|(_, mean)| (Uses::RANGE.0..=Uses::RANGE.1).contains(mean)).collect();
        let mut claim = self.claim.clone();
        if let (Claim::Own(source), Ok(uses), false) =
            (&mut claim, Uses::parse(&means), means.is_empty())
        {
            source.policy.get_or_insert_default().uses = uses;
        }
        claim
    }
}
