//! What a source client and the operator say to each other, apart from how it is sent.

mod tenancy;

use std::time::Duration;

pub(crate) use tenancy::Tenancy;

use crate::{
    model::{Id, Path, Source},
    step::{Question, Reply},
};

/// Time on a monotonic clock, from any origin. Each side has its own, and they are never compared.
pub(crate) type Time = Duration;

/// A request for a lease, or for new terms on one.
#[derive(Clone, Debug)]
pub(crate) struct Registration {
    /// Chosen by the client, so that asking twice is asking once.
    pub lease: Id,
    pub sequence: u64,
    pub claim: Claim,
    /// Refuse, where the source has another holder, and do not displace it.
    pub only_if_vacant: bool,
}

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

#[derive(Clone, Debug)]
pub(crate) struct Report {
    pub lease: Id,
    pub sequence: u64,
    /// The client will never again use a grant older than this revision.
    pub acknowledged: u64,
    pub used_rate: Option<f64>,
    /// What the client holds, in reply to [`Answer::Resume`].
    pub holding: Option<Vec<(Path, f64)>>,
    /// A private source's reply, and the round of its question.
    pub reply: Option<(u64, Reply)>,
}

/// The reply to a registration or a report.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Answer {
    Grant(Grant),
    /// The server has taken over at this revision, and must be told what the client holds.
    Resume {
        revision: u64,
    },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Grant {
    pub revision: u64,
    pub paths: Vec<PathGrant>,
    pub price: f64,
    pub floor: f64,
    pub blocked: bool,
    pub raise_pending: bool,
    pub lending: bool,
    /// From when the request was sent. It is zero in a grant that does not renew the lease.
    pub valid_for: Duration,
    /// What a private source is asked, and in which round. It may change while the revision stays.
    pub question: Option<(u64, Question)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PathGrant {
    pub links: Path,
    pub rate: f64,
    pub price: f64,
}

impl Grant {
    pub fn rate(&self) -> f64 {
        self.paths.iter().fold(0.0, |total, path| total + path.rate)
    }
}
