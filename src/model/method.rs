//! The choice of a method and its settings.

use std::collections::BTreeMap;

/// The method that a user asked for. Whether it exists is for `algorithm` to say.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MethodChoice {
    pub algorithm: String,
    /// The method's own settings, as text.
    pub parameters: BTreeMap<String, String>,
    /// The duality gap at which an allocation counts as optimal.
    pub tolerance: f64,
}

impl Default for MethodChoice {
    fn default() -> Self {
        Self { algorithm: "scaled".into(), parameters: BTreeMap::new(), tolerance: 1e-4 }
    }
}
