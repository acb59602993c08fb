//! Uses: what one unit of a source's rate takes of each link.

use super::{Id, Invalid, Within, number};

/// The use of each link that is named, in order of link. Any other link has a use of 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Uses(Vec<(Id, f64)>);

impl Uses {
    pub const NONE: &Self = &Self(Vec::new());
    /// The range of a use. With the range of rates, it keeps every load well within `f64`.
    pub const RANGE: (f64, f64) = (1e-12, 1e12);
    /// With the limit on the length of ids, this keeps one source well inside a gRPC message.
    const MAX_LINKS: usize = 256;

    pub fn parse<'a>(
        amounts: impl IntoIterator<Item = (&'a String, &'a f64)>,
    ) -> Result<Self, Invalid> {
        let read = |(link, &amount): (&String, &f64)| Ok((Id::new(link).within(link)?, amount));
        amounts.into_iter().map(read).collect()
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        if self.0.len() > Self::MAX_LINKS {
            let (count, limit) = (self.0.len(), Self::MAX_LINKS);
            return Err(Invalid::new(format!("names {count} links; the limit is {limit}")));
        }
        self.iter().try_for_each(|(link, amount)| {
            number::finite(amount).within(link)?;
            if amount <= 0.0 {
                let reason = format!(
                    "must be above 0, and is {amount:?}; to take nothing of a link, leave it out of the path"
                );
                return Err(Invalid::at(link, reason));
            }
            number::between(amount, Self::RANGE.0, Self::RANGE.1).within(link)
        })
    }

    /// Checks that every link which is named is on one of the paths.
    pub fn validate_against(&self, paths: &[Vec<Id>]) -> Result<(), Invalid> {
        let crossed = || paths.iter().flatten();
        match self.iter().find(|(link, _)| !crossed().any(|other| other == *link)) {
            Some((link, _)) => {
                let hint = super::did_you_mean(link, crossed().map(|id| &**id));
                Err(Invalid::at(link, format!("link {link:?} is not on any of its paths{hint}")))
            }
            None => Ok(()),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Id, f64)> {
        self.0.iter().map(|(link, amount)| (link, *amount))
    }

    /// The use of a link, if it is named.
    pub fn get(&self, link: &str) -> Option<f64> {
        self.0.binary_search_by(|(other, _)| (**other).cmp(link)).ok().map(|nth| self.0[nth].1)
    }

    pub fn of(&self, link: &str) -> f64 {
        self.get(link).unwrap_or(1.0)
    }

    /// Only the uses of the links for which `keep` is true.
    pub fn only(&self, keep: impl Fn(&Id) -> bool) -> Self {
        Self(self.0.iter().filter(|(link, _)| keep(link)).cloned().collect())
    }

    /// On each link, the larger of the two uses.
    pub fn widened(&self, other: &Self) -> Self {
        let links = self.iter().chain(other.iter());
        links.map(|(link, _)| (link.clone(), self.of(link).max(other.of(link)))).collect()
    }

    /// As files and messages have them.
    pub fn to_map(&self) -> std::collections::BTreeMap<String, f64> {
        self.iter().map(|(link, amount)| (link.to_string(), amount)).collect()
    }
}

/// Of two uses for one link, the later wins.
impl FromIterator<(Id, f64)> for Uses {
    fn from_iter<I: IntoIterator<Item = (Id, f64)>>(amounts: I) -> Self {
        let mut amounts: Vec<_> = amounts.into_iter().collect();
        amounts.reverse();
        amounts.sort_by(|a, b| a.0.cmp(&b.0));
        amounts.dedup_by(|later, first| later.0 == first.0);
        Self(amounts)
    }
}
