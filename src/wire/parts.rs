//! Splits long lists into batches, so that no message comes near gRPC's limit of 4 MiB, and joins them again.

use std::{iter::Peekable, sync::Arc};

use prost::Message;

use super::pb;
use crate::model::{
    DEFAULT_UNIT, Groups, Id, Invalid, Link, MethodChoice, Network, Node, Source, Within, read_each,
};

/// A batch ends with the item that takes it past this size. No item is as large as 1 MiB, so a batch
/// is always under 1.5 MiB.
const BATCH_BYTES: usize = 1 << 19;

/// Takes items until there are `limit` of them, or enough for one message.
pub(crate) fn take_batch<T: Message>(
    items: &mut Peekable<impl Iterator<Item = T>>,
    limit: usize,
) -> Vec<T> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while let Some(item) = items.next_if(|_| batch.len() < limit && bytes < BATCH_BYTES) {
        bytes += item.encoded_len() + 4;
        batch.push(item);
    }
    batch
}

/// Splits a configuration into messages. Each comes with a flag that is true for the last one.
pub(crate) fn configuration_parts(
    unit: Id,
    method: MethodChoice,
    nodes: Vec<Node>,
    links: Vec<Link>,
    groups: Groups,
    sources: Vec<Arc<Source>>,
) -> impl Iterator<Item = (pb::Configuration, bool)> {
    let mut nodes = nodes.into_iter().map(|node| pb::Node::from(&node)).peekable();
    let mut links = links.into_iter().map(|link| pb::Link::from(&link)).peekable();
    let mut groups = groups.into_values().map(|group| pb::Group::from(&*group)).peekable();
    let mut sources =
        sources.into_iter().map(|source| pb::Source::from(&source.as_written())).peekable();
    let first = pb::Configuration {
        unit: unit.to_string(),
        method: Some(method.into()),
        ..Default::default()
    };
    let mut next = Some(first);
    std::iter::from_fn(move || {
        let mut part = next.take()?;
        part.nodes = take_batch(&mut nodes, usize::MAX);
        part.links = take_batch(&mut links, usize::MAX);
        // A group can be as large as a source, so a part has only one of the two lists.
        part.groups = take_batch(&mut groups, usize::MAX);
        if part.groups.is_empty() {
            part.sources = take_batch(&mut sources, usize::MAX);
        }
        next = (nodes.peek().is_some()
            || links.peek().is_some()
            || groups.peek().is_some()
            || sources.peek().is_some())
        .then(Default::default);
        Some((part, next.is_none()))
    })
}

/// The sources of a configuration that comes in parts, or the first fault in them. They take half the memory once read.
pub(crate) struct SourceList(Result<Vec<Arc<Source>>, Invalid>);

impl Default for SourceList {
    fn default() -> Self {
        Self(Ok(Vec::new()))
    }
}

impl SourceList {
    pub fn extend(&mut self, more: Vec<pb::Source>) {
        for source in more {
            let Ok(list) = &mut self.0 else { return };
            match source.read().item(list.len()).within("sources") {
                Ok(source) => list.push(source.into()),
                Err(invalid) => self.0 = Err(invalid),
            }
        }
    }
}

impl pb::Configuration {
    pub(crate) fn append(&mut self, part: Self) {
        self.nodes.extend(part.nodes);
        self.links.extend(part.links);
        self.groups.extend(part.groups);
        self.sources.extend(part.sources);
    }

    /// `sources` are those that come before its own.
    pub(crate) fn read_after(self, mut sources: SourceList) -> Result<Network, Invalid> {
        sources.extend(self.sources);
        let unit =
            Id::new(if self.unit.is_empty() { DEFAULT_UNIT } else { &self.unit }).within("unit")?;
        let links = read_each(&self.links, "links", pb::Link::read)?;
        let sources = sources.0?;
        let nodes = read_each(&self.nodes, "nodes", pb::Node::read)?;
        let groups = read_each(&self.groups, "groups", pb::Group::read)?;
        Network::with_groups(unit, self.method.unwrap_or_default().into(), links, groups, sources)?
            .with_nodes(nodes)
    }
}
