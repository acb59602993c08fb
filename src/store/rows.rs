//! The JSON bodies of rows. Links, groups and sources are stored as a network file writes them.
//!
//! Every later release must read these, so a key may be added only with a default.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::error::Unreadable;
use crate::{
    algorithm::Algorithm,
    control::{
        Bid, Checkpoint, Edit, Entry, HolderRecord, LinkRecord, Settings, SourceRecord, Tariff,
    },
    formats::{GroupEntry, LinkEntry, NodeEntry, SourceEntry, schedule::SpanEntry},
    model::{
        Group, Id, InForce, Invalid, MethodChoice, Override, Policy, Priority, Source, Subject,
        TokenLimits, Uses, read_each,
    },
};

#[derive(Deserialize, Serialize)]
struct SettingsBody {
    unit: String,
    algorithm: String,
    parameters: BTreeMap<String, String>,
    tolerance: f64,
    nodes: Vec<NodeEntry>,
}

#[derive(Deserialize, Serialize)]
struct LinkBody {
    link: LinkEntry,
    agent: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    released: bool,
}

#[derive(Deserialize, Serialize)]
struct OverrideBody {
    terms: SpanEntry,
    until_millis: i64,
    reason: Option<String>,
    author: String,
}

#[derive(Deserialize, Serialize)]
struct SourceBody {
    source: SourceEntry,
    standing: bool,
    private: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    one_path: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_bid: Option<f64>,
    holder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<PolicyBody>,
}

/// The parts of a source's policy that a network file does not have.
#[derive(Deserialize, Serialize)]
struct PolicyBody {
    confined: bool,
    max_priority: Option<i32>,
    inherits_paths: bool,
    priority: i32,
    uses: BTreeMap<String, f64>,
}

#[derive(Deserialize, Serialize)]
struct HolderBody {
    source: String,
    principal: Option<String>,
    lease_millis: u64,
    paths: Vec<Vec<String>>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    uses: BTreeMap<String, f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    groups: Vec<String>,
}

#[derive(Deserialize, Serialize)]
struct CheckpointBody {
    prices: Vec<(String, f64)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    cap_prices: Vec<(String, f64)>,
    rates: Vec<(String, Vec<f64>)>,
    /// For each private source, its bid's weight and the most that it wants.
    bids: Vec<(String, [f64; 2])>,
}

/// What a change replaced. An entry is null where the change added it.
#[derive(Default, Deserialize, Serialize)]
struct ChangeBody {
    settings: Option<SettingsBody>,
    links: Vec<(String, Option<LinkEntry>)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    groups: Vec<(String, Option<GroupEntry>)>,
    sources: Vec<(String, Option<Box<SourceEntry>>)>,
}

impl PolicyBody {
    fn of(Policy { limits, in_force, .. }: &Policy) -> Self {
        Self {
            confined: limits.is_confined,
            max_priority: limits.max_priority.map(Priority::get),
            inherits_paths: in_force.inherits_paths,
            priority: in_force.priority.get(),
            uses: in_force.uses.to_map(),
        }
    }

    fn read_into(self, policy: &mut Policy) -> Result<(), Unreadable> {
        let Self { confined, max_priority, inherits_paths, priority, uses } = self;
        policy.limits =
            TokenLimits { is_confined: confined, max_priority: Priority::parse(max_priority)? };
        policy.in_force = InForce {
            inherits_paths,
            priority: Priority::new(priority)?,
            uses: Uses::parse(&uses)?,
        };
        Ok(policy.in_force.uses.validate()?)
    }
}

impl SettingsBody {
    fn of(Settings { unit, algorithm, nodes }: &Settings) -> Self {
        let MethodChoice { algorithm, parameters, tolerance } = algorithm.choice().clone();
        Self {
            unit: unit.to_string(),
            algorithm,
            parameters,
            tolerance,
            nodes: nodes.iter().map(NodeEntry::of).collect(),
        }
    }

    fn read(self) -> Result<Arc<Settings>, Unreadable> {
        let Self { unit, algorithm, parameters, tolerance, nodes } = self;
        Ok(Arc::new(Settings {
            unit: Id::new(&unit)?,
            algorithm: Algorithm::live(&MethodChoice { algorithm, parameters, tolerance })?,
            nodes: read_each(&nodes, "nodes", NodeEntry::read)?.into(),
        }))
    }
}

pub(super) fn write_entries(entries: Vec<Entry>) -> String {
    let mut body = ChangeBody::default();
    for entry in entries {
        match entry {
            Entry::Settings(settings) => body.settings = Some(SettingsBody::of(&settings)),
            Entry::Link(id, link) => {
                body.links.push((id.to_string(), link.as_deref().map(LinkEntry::of)))
            }
            Entry::Group(id, group) => {
                body.groups.push((id.to_string(), group.as_deref().map(GroupEntry::of)))
            }
            Entry::Source(id, source) => {
                body.sources.push((
                    id.to_string(),
                    source.map(|source| SourceEntry::of(&source.as_written()).into()),
                ));
            }
        }
    }
    json(body)
}

pub(super) fn read_entries(body: &str) -> Result<Vec<Entry>, Unreadable> {
    let ChangeBody { settings, links, groups, sources } = serde_json::from_str(body)?;
    let mut entries =
        Vec::from_iter(settings.map(SettingsBody::read).transpose()?.map(Entry::Settings));
    for (id, link) in links {
        entries.push(Entry::Link(
            Id::new(&id)?,
            link.map(|link| link.read("")).transpose()?.map(Box::new),
        ));
    }
    for (id, group) in groups {
        let group = group.map(|group| group.read("")).transpose()?;
        entries.push(Entry::Group(Id::new(&id)?, group.map(Arc::new)));
    }
    for (id, source) in sources {
        entries.push(Entry::Source(
            Id::new(&id)?,
            source.map(|source| source.read("")).transpose()?.map(Arc::new),
        ));
    }
    Ok(entries)
}

pub(super) fn json(body: impl Serialize) -> String {
    serde_json::to_string(&body).expect("bodies have only text for keys")
}

pub(super) fn write_settings(settings: &Settings) -> String {
    json(SettingsBody::of(settings))
}

pub(super) fn write_link(LinkRecord { link, agent, released }: &LinkRecord) -> String {
    let agent = agent.as_ref().map(Id::to_string);
    json(LinkBody { link: LinkEntry::of(link), agent, released: *released })
}

pub(super) fn write_group(group: &Arc<Group>) -> String {
    json(GroupEntry::of(group))
}

pub(super) fn write_override(
    Override { adjustment, until, reason, author, .. }: &Override,
) -> String {
    json(OverrideBody {
        terms: SpanEntry::of_adjustment(*adjustment),
        until_millis: until.as_millisecond(),
        reason: reason.as_ref().map(Id::to_string),
        author: author.clone(),
    })
}

pub(super) fn write_source(SourceRecord { source, standing, holder }: &SourceRecord) -> String {
    let holder = holder.as_ref().map(Id::to_string);
    json(SourceBody {
        source: SourceEntry::of(source),
        standing: *standing,
        private: source.private,
        one_path: source.one_path,
        max_bid: source.max_bid,
        policy: source.policy.as_deref().map(PolicyBody::of),
        holder,
    })
}

pub(super) fn write_holder(
    HolderRecord { source, principal, term, paths, tariff }: &HolderRecord,
) -> String {
    json(HolderBody {
        source: source.to_string(),
        principal: principal.as_ref().map(Id::to_string),
        uses: tariff.uses.to_map(),
        groups: tariff.groups.iter().map(Id::to_string).collect(),
        lease_millis: term.as_micros().div_ceil(1000) as u64,
        paths: paths.iter().map(|path| path.iter().map(Id::to_string).collect()).collect(),
    })
}

pub(super) fn write_checkpoint(
    Checkpoint { prices, cap_prices, rates, bids }: Checkpoint,
) -> String {
    json(CheckpointBody {
        prices: prices.into_iter().map(|(id, price)| (id.to_string(), price)).collect(),
        cap_prices: cap_prices.into_iter().map(|(id, price)| (id.to_string(), price)).collect(),
        rates: rates.into_iter().map(|(id, rates)| (id.to_string(), rates)).collect(),
        bids: bids.into_iter().map(|(id, bid)| (id.to_string(), [bid.weight, bid.most])).collect(),
    })
}

pub(super) fn read_settings(body: &str) -> Result<Arc<Settings>, Unreadable> {
    serde_json::from_str::<SettingsBody>(body)?.read()
}

pub(super) fn read_link(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let LinkBody { link, agent, released } = serde_json::from_str(body)?;
    let link = link.read("")?;
    link.validate()?;
    let agent = agent.as_deref().map(Id::new).transpose()?;
    Ok(Edit::Link(id, Some(LinkRecord { link, agent, released }.into())))
}

pub(super) fn read_group(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let group = serde_json::from_str::<GroupEntry>(body)?.read("")?;
    group.validate()?;
    Ok(Edit::Group(id, Some(group.into())))
}

pub(super) fn read_override(subject: Subject, body: &str) -> Result<Edit, Unreadable> {
    let OverrideBody { terms, until_millis, reason, author } = serde_json::from_str(body)?;
    let until = Timestamp::from_millisecond(until_millis);
    let read = Override {
        subject: subject.clone(),
        adjustment: terms.read_adjustment("")?,
        until: until.map_err(|_| Invalid::at("until_millis", "is out of range"))?,
        reason: reason.as_deref().map(Id::new).transpose()?,
        author,
    };
    read.validate()?;
    Ok(Edit::Override(subject, Some(read.into())))
}

pub(super) fn read_source(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let SourceBody { source, standing, private, one_path, max_bid, holder, policy } =
        serde_json::from_str(body)?;
    let mut source = source.read("")?;
    if let Some((body, policy)) = policy.zip(source.policy.as_mut()) {
        body.read_into(policy)?;
    }
    // A stored source may have both end nodes and the paths found for them, which a file may not.
    let ends = source.ends.take();
    source.validate()?;
    let (source, holder) = (
        Arc::new(Source { ends, private, one_path, max_bid, ..source }),
        holder.as_deref().map(Id::new),
    );
    Ok(Edit::Source(id, Some(SourceRecord { source, standing, holder: holder.transpose()? })))
}

pub(super) fn read_holder(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let HolderBody { source, principal, lease_millis, paths, uses, groups } =
        serde_json::from_str(body)?;
    let groups = read_each(&groups, "groups", |id| Group::parse_id(id))?;
    let tariff = Tariff { uses: Uses::parse(&uses)?, groups };
    let paths = paths.iter().map(|path| Source::parse_path(path)).collect::<Result<_, _>>()?;
    let (term, principal) =
        (Duration::from_millis(lease_millis), principal.as_deref().map(Id::new).transpose()?);
    let record = HolderRecord { source: Id::new(&source)?, principal, term, paths, tariff };
    Ok(Edit::Holder(id, Some(record.into())))
}

pub(super) fn read_checkpoint(body: &str) -> Result<Checkpoint, Unreadable> {
    let CheckpointBody { prices, cap_prices, rates, bids } = serde_json::from_str(body)?;
    fn by_id<T, C: FromIterator<(Id, T)>>(pairs: Vec<(String, T)>) -> Result<C, Unreadable> {
        pairs.into_iter().map(|(id, value)| Ok((Id::new(&id)?, value))).collect()
    }
    Ok(Checkpoint {
        prices: by_id(prices)?,
        cap_prices: by_id(cap_prices)?,
        rates: by_id(rates)?,
        bids: by_id(
            bids.into_iter().map(|(id, [weight, most])| (id, Bid { weight, most })).collect(),
        )?,
    })
}
