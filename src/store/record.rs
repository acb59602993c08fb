//! What is written in the background: the checkpoint, and samples of the links.

use std::time::{Duration, SystemTime};

use sqlx::AssertSqlSafe;

use super::{
    database::{TIMEOUT, from_millis, to_millis},
    error::Result,
    owner::{Fence, Store},
    rows, upsert, write,
};
use crate::{
    control::{Checkpoint, LinkSample},
    model::Id,
};

/// A link's history is kept in rings of samples, in which a new sample overwrites the oldest.
struct Ring {
    /// The time that one slot covers, in milliseconds.
    step: i64,
    slots: i64,
}

/// They reach back 10 minutes, 6 hours and 30 days.
const RINGS: [Ring; 3] = [
    Ring { step: 2000, slots: 300 },
    Ring { step: 60_000, slots: 360 },
    Ring { step: 3_600_000, slots: 720 },
];
const RETENTION: Duration = Duration::from_hours(30 * 24);

/// What one background write stores.
pub(crate) struct Recording {
    pub revision: u64,
    pub checkpoint: Checkpoint,
    pub taken: SystemTime,
    pub samples: Vec<(Id, LinkSample)>,
    /// Also delete the old samples of links that have gone, or gone quiet.
    pub sweep: bool,
}

pub(crate) struct TimedSample {
    pub taken: SystemTime,
    pub sample: LinkSample,
}

impl Store {
    pub async fn record(&self, fence: &Fence, recording: Recording) -> Result<()> {
        let body = tokio::task::block_in_place(|| rows::write_checkpoint(recording.checkpoint));
        let (network, taken) = (&*fence.network, to_millis(recording.taken));
        let work = async {
            let mut transaction = self.database.begin().await?;
            if self.database.is_postgres() {
                // A deletion locks the network and then its checkpoint. Taking the locks in the same
                // order avoids a deadlock.
                let hold = sqlx::query("SELECT name FROM networks WHERE name = $1 FOR KEY SHARE");
                hold.bind(network).execute(&mut transaction).await?;
            }
            sqlx::query("INSERT INTO checkpoints VALUES ($1, $2) ON CONFLICT (network) DO UPDATE SET body = excluded.body")
                .bind(network)
                .bind(&body)
                .execute(&mut transaction)
                .await?;
            for samples in recording.samples.chunks(upsert::CHUNK) {
                let values = upsert::list(samples.len(), |n| {
                    format!("(${}, ${}, ${}, ${})", 4 * n + 3, 4 * n + 4, 4 * n + 5, 4 * n + 6)
                });
                let rings = upsert::list(RINGS.len(), |n| {
                    format!("({}, {})", RINGS[n].step, RINGS[n].slots)
                });
                let sql = format!(
                    "WITH news (link, price, load, capacity) AS (VALUES {values}), rings (step, slots) AS (VALUES {rings}) \
                     INSERT INTO samples SELECT $1, link, step, $2 / step % slots, $2, price, load, capacity FROM news, rings WHERE true \
                     ON CONFLICT (network, link, step, slot) DO UPDATE SET \
                     taken = excluded.taken, price = excluded.price, load = excluded.load, capacity = excluded.capacity"
                );
                let query = sqlx::query(AssertSqlSafe(sql))
                    .persistent(samples.len() == upsert::CHUNK)
                    .bind(network)
                    .bind(taken);
                let query = samples.iter().fold(query, |query, (link, sample)| {
                    query.bind(&**link).bind(sample.price).bind(sample.load).bind(sample.capacity)
                });
                query.execute(&mut transaction).await?;
            }
            if recording.sweep {
                let sweep = sqlx::query("DELETE FROM samples WHERE network = $1 AND taken < $2")
                    .bind(network);
                sweep
                    .bind(to_millis(recording.taken - RETENTION))
                    .execute(&mut transaction)
                    .await?;
            }
            // This locks the network's row, so it comes last. Registrations need that row too.
            write::check_fence(&mut transaction, fence, recording.revision).await?;
            Ok(transaction.commit().await?)
        };
        let sweeping = if recording.sweep { 4 * TIMEOUT } else { Duration::ZERO };
        self.database
            .attempt(write::time_for(body.len() + 500 * recording.samples.len()) + sweeping, work)
            .await
    }

    /// A link's history, oldest first.
    pub async fn samples(&self, network: &Id, link: &Id) -> Result<Vec<TimedSample>> {
        let query = sqlx::query_as(
            "SELECT DISTINCT taken, price, load, capacity FROM samples WHERE network = $1 AND link = $2 AND taken >= $3 ORDER BY taken",
        );
        let query =
            query.bind(&**network).bind(&**link).bind(to_millis(SystemTime::now() - RETENTION));
        let rows = self
            .database
            .attempt(TIMEOUT, async { Ok(query.fetch_all(&self.database.reader()).await?) })
            .await?;
        let sample = |(taken, price, load, capacity)| TimedSample {
            taken: from_millis(taken),
            sample: LinkSample { price, load, capacity },
        };
        Ok(rows.into_iter().map(sample).collect())
    }
}
