//! The JSON bodies of rows. Links and sources are stored as a network file writes them.
//!
//! Every later version must read these, so a key may be added only with a default.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    algorithm::Algorithm,
    control::{Batch, Bid, Checkpoint, Edit, HolderRecord, LinkRecord, SourceRecord},
    formats::{LinkEntry, SourceEntry},
    model::{Id, MethodChoice, Source},
};

pub(super) type Unreadable = Box<dyn std::error::Error>;

#[derive(Deserialize, Serialize)]
struct SettingsBody {
    unit: String,
    algorithm: String,
    parameters: BTreeMap<String, String>,
    tolerance: f64,
}

#[derive(Deserialize, Serialize)]
struct LinkBody {
    link: LinkEntry,
    agent: Option<String>,
}

#[derive(Deserialize, Serialize)]
struct SourceBody {
    source: SourceEntry,
    standing: bool,
    private: bool,
    holder: Option<String>,
}

#[derive(Deserialize, Serialize)]
struct HolderBody {
    source: String,
    lease_millis: u64,
    paths: Vec<Vec<String>>,
}

#[derive(Deserialize, Serialize)]
struct CheckpointBody {
    prices: Vec<(String, f64)>,
    rates: Vec<(String, Vec<f64>)>,
    /// Each with its weight, and the most that the source wants.
    bids: Vec<(String, [f64; 2])>,
}

/// One transaction, encoded.
#[derive(Default)]
pub(crate) struct Write {
    pub(super) revision: u64,
    pub(super) settings: Option<String>,
    pub(super) checkpoint: Option<String>,
    /// By table.
    pub(super) puts: BTreeMap<&'static str, Vec<(Id, String)>>,
    pub(super) removals: BTreeMap<&'static str, Vec<Id>>,
}

impl Write {
    pub fn new(batch: &Batch, revision: u64, checkpoint: Option<Checkpoint>) -> Self {
        let mut write =
            Self { revision, checkpoint: checkpoint.map(write_checkpoint), ..Self::default() };
        for row in batch.rows() {
            let (table, id, body) = match row {
                Edit::Settings { unit, algorithm } => {
                    let MethodChoice { algorithm, parameters, tolerance } =
                        algorithm.choice().clone();
                    let unit = unit.to_string();
                    write.settings =
                        Some(json(SettingsBody { unit, algorithm, parameters, tolerance }));
                    continue;
                }
                Edit::Link(id, record) => ("links", id, record.as_ref().map(write_link)),
                Edit::Holder(id, record) => ("holders", id, record.as_ref().map(write_holder)),
                Edit::Source(id, record) => ("sources", id, record.as_ref().map(write_source)),
            };
            match body {
                Some(body) => write.puts.entry(table).or_default().push((id.clone(), body)),
                None => write.removals.entry(table).or_default().push(id.clone()),
            }
        }
        write
    }

    pub(super) fn bytes(&self) -> usize {
        let puts = self.puts.values().flatten().map(|(id, body)| id.len() + body.len());
        let removals = self.removals.values().flatten().map(|id| id.len() + 100);
        puts.chain(removals).chain(self.checkpoint.iter().map(String::len)).sum()
    }
}

fn json(body: impl Serialize) -> String {
    serde_json::to_string(&body).expect("bodies have only text for keys")
}

fn write_link(LinkRecord { link, agent }: &LinkRecord) -> String {
    json(LinkBody { link: LinkEntry::of(link), agent: agent.as_ref().map(Id::to_string) })
}

fn write_source(SourceRecord { source, standing, holder }: &SourceRecord) -> String {
    let holder = holder.as_ref().map(Id::to_string);
    json(SourceBody {
        source: SourceEntry::of(source),
        standing: *standing,
        private: source.private,
        holder,
    })
}

fn write_holder(HolderRecord { source, term, paths }: &HolderRecord) -> String {
    json(HolderBody {
        source: source.to_string(),
        lease_millis: term.as_micros().div_ceil(1000) as u64,
        paths: paths.iter().map(|path| path.iter().map(Id::to_string).collect()).collect(),
    })
}

fn write_checkpoint(Checkpoint { prices, rates, bids }: Checkpoint) -> String {
    json(CheckpointBody {
        prices: prices.into_iter().map(|(id, price)| (id.to_string(), price)).collect(),
        rates: rates.into_iter().map(|(id, rates)| (id.to_string(), rates)).collect(),
        bids: bids.into_iter().map(|(id, bid)| (id.to_string(), [bid.weight, bid.most])).collect(),
    })
}

pub(super) fn read_settings(body: &str) -> Result<Edit, Unreadable> {
    let SettingsBody { unit, algorithm, parameters, tolerance } = serde_json::from_str(body)?;
    let algorithm = Algorithm::live(&MethodChoice { algorithm, parameters, tolerance })?;
    Ok(Edit::Settings { unit: Id::new(&unit)?, algorithm })
}

pub(super) fn read_link(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let LinkBody { link, agent } = serde_json::from_str(body)?;
    let link = link.read("")?;
    link.validate()?;
    Ok(Edit::Link(id, Some(LinkRecord { link, agent: agent.as_deref().map(Id::new).transpose()? })))
}

pub(super) fn read_source(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let SourceBody { source, standing, private, holder } = serde_json::from_str(body)?;
    let mut source = source.read("")?;
    // A stored source has its paths, also where it has end nodes.
    let ends = source.ends.take();
    source.validate()?;
    let (source, holder) =
        (Arc::new(Source { ends, private, ..source }), holder.as_deref().map(Id::new));
    Ok(Edit::Source(id, Some(SourceRecord { source, standing, holder: holder.transpose()? })))
}

pub(super) fn read_holder(id: Id, body: &str) -> Result<Edit, Unreadable> {
    let HolderBody { source, lease_millis, paths } = serde_json::from_str(body)?;
    let paths = paths.iter().map(|path| Source::parse_path(path)).collect::<Result<_, _>>()?;
    let term = Duration::from_millis(lease_millis);
    Ok(Edit::Holder(id, Some(HolderRecord { source: Id::new(&source)?, term, paths })))
}

pub(super) fn read_checkpoint(body: &str) -> Result<Checkpoint, Unreadable> {
    let CheckpointBody { prices, rates, bids } = serde_json::from_str(body)?;
    fn by_id<T, C: FromIterator<(Id, T)>>(pairs: Vec<(String, T)>) -> Result<C, Unreadable> {
        pairs.into_iter().map(|(id, value)| Ok((Id::new(&id)?, value))).collect()
    }
    Ok(Checkpoint {
        prices: by_id(prices)?,
        rates: by_id(rates)?,
        bids: by_id(
            bids.into_iter().map(|(id, [weight, most])| (id, Bid { weight, most })).collect(),
        )?,
    })
}
