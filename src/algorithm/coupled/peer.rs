//! What a method with no coordinator provides: a brief for each agent, and a peer that acts on it.

/// What one agent is told, and the numbers of its neighbours in order.
pub(super) struct Briefed<B> {
    pub id: String,
    pub neighbours: Vec<usize>,
    pub brief: B,
}

/// One agent at work. In each exchange, it sends a message to every neighbour and then receives one.
pub(crate) trait Peer: Send {
    /// Returns one message for each neighbour.
    fn send(&mut self) -> Vec<Vec<f64>>;
    /// Fails with the position of a neighbour whose message has the wrong length.
    fn receive(&mut self, inbox: &[Vec<f64>]) -> Result<(), usize>;
    /// The rounds that it has finished.
    fn rounds(&self) -> u64;
    /// Its own vector, in the user's units, and the running average of that if it keeps one.
    fn values(&self) -> (Vec<f64>, Option<Vec<f64>>);
    /// The multipliers that it knows, by the number of their row.
    fn multipliers(&self) -> Vec<(usize, f64)>;
}
