//! What the gateway holds one lease for: a group of a network.

use crate::model::Id;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub network: Id,
    pub group: Id,
}
