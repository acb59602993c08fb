//! The secrets with which callers prove that they may use an enforcer.

use std::collections::HashSet;

use crate::token;

/// Only hashes are kept and compared, so the time that a check takes says nothing about a secret.
#[derive(Clone)]
pub(crate) struct Secrets(HashSet<String>);

impl Secrets {
    pub fn new<'a>(secrets: impl IntoIterator<Item = &'a str>) -> Self {
        Self(secrets.into_iter().map(|secret| token::hash(secret.as_bytes())).collect())
    }

    pub(super) fn contains(&self, secret: &[u8]) -> bool {
        self.0.contains(&token::hash(secret))
    }
}

/// What follows the scheme in a header such as `Bearer SECRET`.
pub(super) fn after_scheme<'a>(header: &'a [u8], scheme: &str) -> Option<&'a [u8]> {
    let (found, rest) = header.split_at_checked(scheme.len())?;
    let is_scheme = found.eq_ignore_ascii_case(scheme.as_bytes()) && rest.starts_with(b" ");
    is_scheme.then(|| rest.trim_ascii())
}
