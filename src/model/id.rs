//! Names that users choose.

use std::{
    borrow::Borrow,
    fmt,
    hash::{Hash, Hasher},
    ops::Deref,
};

use smol_str::SmolStr;

use super::Invalid;

/// A name chosen by a user: of a network, link, node, source, lease or unit.
///
/// It is safe to print on one line and to store, and cheap to clone. `Debug` quotes it. Up to 23 bytes need no
/// allocation, which matters because a large network is mostly the ids of hops.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id(SmolStr);

impl Id {
    pub const MAX_BYTES: usize = 200;

    pub fn new(text: &str) -> Result<Self, Invalid> {
        if text.trim_start().is_empty() {
            return Err(Invalid::new("must not be empty"));
        }
        if text.len() > Self::MAX_BYTES {
            let (length, limit) = (text.len(), Self::MAX_BYTES);
            return Err(Invalid::new(format!("is {length} bytes long; the limit is {limit}")));
        }
        let is_plain = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        if !is_plain && let Some(found) = text.chars().find(|&c| disturbs_a_line(c)) {
            let code = u32::from(found);
            return Err(Invalid::new(format!("{text:?} holds the control character U+{code:04X}")));
        }
        Ok(Self(text.into()))
    }

    /// Makes an id of a constant, which is trusted to be valid.
    pub fn fixed(text: &'static str) -> Self {
        Self(text.into())
    }
}

/// Control characters, and those that end a line or reverse the text after them.
fn disturbs_a_line(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl Deref for Id {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// It hashes as its text does. Unlike a derived one, this is inlined.
impl Hash for Id {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.as_str().hash(state);
    }
}

impl Borrow<str> for Id {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
