//! The requests and replies of a lease. `source.proto` gives each side's duties.

use std::time::Duration;

use crate::{
    model::{Id, Path, Priority, Source, Uses, number::MAX_RATE},
    step::{Question, Reply},
};

/// Time on a monotonic clock, from any origin. Each side has its own, and they are never compared.
pub(crate) type Time = Duration;

/// A request for a lease, or for new terms on one.
#[derive(Clone, Debug)]
pub(crate) struct Registration {
    /// The client chooses the id, so that a repeated request is for the same lease.
    pub lease: Id,
    /// It rises with each request, so that a late copy cannot undo newer terms.
    pub sequence: u64,
    pub claim: Claim,
    /// If the source has another holder, the request is refused and does not displace it.
    pub only_if_vacant: bool,
}

/// The source that a registration asks for.
#[derive(Clone, Debug)]
pub(crate) enum Claim {
    /// A source on the client's terms.
    Own(Source),
    /// A source from the network file, on the operator's terms.
    Standing(Id),
}

impl Claim {
    pub fn source_id(&self) -> &Id {
        match self {
            Self::Own(Source { id, .. }) | Self::Standing(id) => id,
        }
    }
}

/// Renews a lease, and acknowledges its grants.
#[derive(Clone, Debug)]
pub(crate) struct Report {
    pub lease: Id,
    pub sequence: u64,
    /// The client will never again use a grant older than this revision.
    pub acknowledged: u64,
    pub used_rate: Option<f64>,
    /// All that it has sent under this lease, as rate times seconds.
    pub used_volume: Option<f64>,
    /// With none, the server judges by `used_rate`.
    pub need: Option<Need>,
    /// The client will never again use more than this on any path of the grant that it acknowledges.
    pub kept_rate: Option<f64>,
    /// What the client holds, in reply to [`Answer::Resume`].
    pub holding: Option<Vec<PathRate>>,
    /// A private source's reply to a question.
    pub reply: Option<InRound<Reply>>,
}

/// How much a client says that it can use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Need {
    FullShare,
    AtMost(f64),
}

impl Need {
    /// The limit is kept within what a report may carry.
    pub fn at_most(rate: f64) -> Self {
        Self::AtMost(rate.min(MAX_RATE))
    }

    pub fn limit(self) -> Option<f64> {
        if let Self::AtMost(rate) = self { Some(rate) } else { None }
    }
}

/// The rate that a client holds on one path.
#[derive(Clone, Debug)]
pub(crate) struct PathRate {
    pub links: Path,
    pub rate: f64,
    /// `None` if the client does not say.
    pub terms: Option<HeldTerms>,
}

/// What a rate that a client holds was granted under.
#[derive(Clone, Debug)]
pub(crate) struct HeldTerms {
    pub uses: Uses,
    pub group: Option<Id>,
}

/// A question to a private source, or the reply to one, with the round in which it was asked.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct InRound<T> {
    pub round: u64,
    pub message: T,
}

/// The reply to a registration or a report.
#[derive(Clone, Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "nearly every answer is a grant")]
pub(crate) enum Answer {
    Grant(Grant),
    /// The server has taken over at this revision, and must be told what the client holds.
    Resume {
        revision: u64,
    },
}

/// The rates that a client may use.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Grant {
    pub revision: u64,
    pub paths: Vec<PathGrant>,
    pub price: f64,
    pub floor: f64,
    pub blocked: bool,
    pub raise_pending: bool,
    pub lending: bool,
    /// The least time between two limited needs. It is zero from a server that takes no needs.
    pub need_interval: Duration,
    /// No cut awaits an acknowledgement, so this grant's can wait for the next report.
    pub nothing_cut: bool,
    /// The source's group and priority in force.
    pub group: Option<Id>,
    pub priority: Priority,
    /// How long the lease lasts, counted from when the request was sent. It is zero in a grant that
    /// does not renew the lease.
    pub valid_for: Duration,
    /// What a private source is asked. It may change while the revision stays.
    pub question: Option<InRound<Question>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PathGrant {
    pub links: Path,
    pub rate: f64,
    pub price: f64,
    /// The client may put the rate times its use on each link.
    pub uses: Uses,
}

impl Grant {
    pub fn rate(&self) -> f64 {
        self.paths.iter().fold(0.0, |total, path| total + path.rate)
    }
}
