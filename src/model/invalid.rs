//! The error for a value that is refused, with the place where the value is.

use std::fmt::{self, Write};

use super::Id;

/// Why a value was refused, and where it is.
///
/// The check that fails gives the reason. As the error is passed up, each caller adds the key or
/// the index that it was reading, which builds the place.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Invalid {
    pub place: Vec<Step>,
    /// The link or source that the value belongs to, which is easier to find than its index.
    pub owner: Option<String>,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Step {
    Key(String),
    Index(usize),
}

impl Invalid {
    pub fn new(reason: impl Into<String>) -> Self {
        Self { place: Vec::new(), owner: None, reason: reason.into() }
    }

    pub fn at(key: &str, reason: impl Into<String>) -> Self {
        Self::new(reason).under(Step::Key(key.into()))
    }

    fn under(mut self, step: Step) -> Self {
        self.place.insert(0, step);
        self
    }

    /// The place as one path, such as `sources[2].utility.weight`.
    pub fn field(&self) -> String {
        let mut field = String::new();
        for step in &self.place {
            let dot = if field.is_empty() { "" } else { "." };
            let _ = match step {
                Step::Key(key) => write!(field, "{dot}{}", key.escape_debug()),
                Step::Index(index) => write!(field, "[{index}]"),
            };
        }
        field
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.owner, self.field().as_str()) {
            (_, "") => write!(f, "{}", self.reason),
            (None, field) => write!(f, "{field}: {}", self.reason),
            (Some(owner), field) => write!(f, "{field} ({owner}): {}", self.reason),
        }
    }
}

impl std::error::Error for Invalid {}

/// Adds to the place of an [`Invalid`].
pub(crate) trait Within {
    fn within(self, key: &str) -> Self;
    fn item(self, index: usize) -> Self;
    fn owned_by(self, kind: &str, id: &Id) -> Self;
}

impl<T> Within for Result<T, Invalid> {
    fn within(self, key: &str) -> Self {
        self.map_err(|invalid| invalid.under(Step::Key(key.into())))
    }

    fn item(self, index: usize) -> Self {
        self.map_err(|invalid| invalid.under(Step::Index(index)))
    }

    fn owned_by(self, kind: &str, id: &Id) -> Self {
        self.map_err(|invalid| Invalid { owner: Some(format!("{kind} {id:?}")), ..invalid })
    }
}

/// Reads the list under `key`, and gives an error the place of its item.
pub(crate) fn read_each<I: IntoIterator, T>(
    items: I,
    key: &str,
    mut read: impl FnMut(I::Item) -> Result<T, Invalid>,
) -> Result<Vec<T>, Invalid> {
    // Collecting results would lose the length, and leave a list of one with room for four.
    let items = items.into_iter();
    let mut list = Vec::with_capacity(items.size_hint().0);
    for (index, item) in items.enumerate() {
        list.push(read(item).item(index).within(key)?);
    }
    Ok(list)
}

/// A clause that names the known word nearest to `word`, or nothing if none is near.
pub(crate) fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    // A search over a huge network must not hold up the refusal.
    const CANDIDATES: usize = 5000;
    let word = word.chars().take(Id::MAX_BYTES).collect::<String>().to_lowercase();
    known
        .into_iter()
        .take(CANDIDATES)
        .map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate))
        .filter(|(likeness, _)| *likeness > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1)))
        .map(|(_, nearest)| format!("; did you mean {nearest:?}?"))
        .unwrap_or_default()
}
