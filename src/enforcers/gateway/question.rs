//! What a gateway is asked about one request, and what it answers.

use std::time::Duration;

use crate::client::Ticket;

/// The most links that one question may name.
pub(super) const MAX_LINKS: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct Question {
    /// Empty if it is not named.
    pub network: String,
    pub group: Option<String>,
    /// What the request takes of its group's rate.
    pub amount: u64,
    pub links: Vec<LinkAmount>,
}

#[derive(Clone, Debug)]
pub(super) struct LinkAmount {
    pub kind: Kind,
    pub link: String,
    pub amount: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// What a request is about to take.
    Link,
    /// What a request that is over has really taken.
    Settle,
    /// What had been stated for it beforehand.
    Estimate,
}

impl Kind {
    pub fn of(key: &str) -> Option<Self> {
        match key {
            "link" => Some(Self::Link),
            "settle" => Some(Self::Settle),
            "estimate" => Some(Self::Estimate),
            _ => None,
        }
    }
}

impl Question {
    /// Whether it tells of a request that is over, and asks for nothing.
    pub fn is_settlement(&self) -> bool {
        self.links.iter().any(|it| it.kind != Kind::Link)
    }

    pub fn amounts(&self, kind: Kind) -> Vec<(&str, f64)> {
        let of_kind = self.links.iter().filter(|it| it.kind == kind);
        of_kind.map(|it| (&*it.link, it.amount)).collect()
    }
}

/// Leave for a request. Cancelling the ticket gives back what it took.
pub(super) type Verdict = Result<Option<Ticket>, Denial>;

/// The text of each may be shown to a stranger.
#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Denial {
    #[error("the group is over its quota")]
    OverQuota { retry_after: Duration },
    #[error("the request names no group, or one that is not known")]
    UnknownGroup,
    #[error("the gateway has no room for another group")]
    Crowded,
    #[error("the gateway cannot get a lease from its server")]
    Unavailable,
    #[error("{0}")]
    Malformed(String),
}

impl Denial {
    /// In whole seconds, for the header `retry-after`. It is `None` if trying again will not help.
    pub fn retry_after(&self) -> Option<u64> {
        match self {
            Self::OverQuota { retry_after } => {
                Some((retry_after.as_secs_f64().ceil() as u64).max(1))
            }
            Self::Crowded | Self::Unavailable => Some(1),
            Self::UnknownGroup | Self::Malformed(_) => None,
        }
    }
}
