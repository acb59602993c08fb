//! What a change to a link or a source calls for: nothing, a new revision, or a new solve.

/// Each kind includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[must_use = "the registry must be told of every change"]
pub(super) enum Changed {
    Nothing,
    /// Something that can be seen has changed, but no target will move.
    State,
    /// The allocator has a new problem to solve.
    Problem,
}
