//! What is written in the background: the checkpoint, and samples of the links.

use std::time::{Duration, SystemTime};

use sqlx::AssertSqlSafe;

use super::{Deed, PATIENCE, Result, Store, from_millis, rows, to_millis, write};
use crate::{
    control::{Checkpoint, LinkSample},
    model::Id,
};

/// Each ring's step in milliseconds, and its number of slots: 10 minutes, 6 hours and 30 days.
const RINGS: [(i64, i64); 3] = [(2000, 300), (60_000, 360), (3_600_000, 720)];
const RETENTION: Duration = Duration::from_hours(30 * 24);

pub(crate) struct Record {
    pub revision: u64,
    pub checkpoint: Checkpoint,
    pub taken: SystemTime,
    pub samples: Vec<(Id, LinkSample)>,
    /// Also delete the old samples of links that have gone, or gone quiet.
    pub sweep: bool,
}

impl Store {
    pub async fn record(&self, deed: &Deed, record: Record) -> Result<()> {
        let body = tokio::task::block_in_place(|| rows::write_checkpoint(record.checkpoint));
        let (network, taken) = (&*deed.network, to_millis(record.taken));
        let work = async {
            let mut transaction = self.database.begin().await?;
            if self.database.is_postgres() {
                // A deletion locks the network and then its checkpoint, so this must too.
                let hold = sqlx::query("SELECT name FROM networks WHERE name = $1 FOR KEY SHARE");
                hold.bind(network).execute(&mut *transaction).await?;
            }
            sqlx::query("INSERT INTO checkpoints VALUES ($1, $2) ON CONFLICT (network) DO UPDATE SET body = excluded.body")
                .bind(network)
                .bind(&body)
                .execute(&mut *transaction)
                .await?;
            for samples in record.samples.chunks(write::CHUNK) {
                let values = write::list(samples.len(), |n| {
                    format!("(${}, ${}, ${}, ${})", 4 * n + 3, 4 * n + 4, 4 * n + 5, 4 * n + 6)
                });
                let rings =
                    write::list(RINGS.len(), |n| format!("({}, {})", RINGS[n].0, RINGS[n].1));
                let sql = format!(
                    "WITH news (link, price, load, capacity) AS (VALUES {values}), rings (step, slots) AS (VALUES {rings}) \
                     INSERT INTO samples SELECT $1, link, step, $2 / step % slots, $2, price, load, capacity FROM news, rings WHERE true \
                     ON CONFLICT (network, link, step, slot) DO UPDATE SET \
                     taken = excluded.taken, price = excluded.price, load = excluded.load, capacity = excluded.capacity"
                );
                let query = sqlx::query(AssertSqlSafe(sql))
                    .persistent(samples.len() == write::CHUNK)
                    .bind(network)
                    .bind(taken);
                let query = samples.iter().fold(query, |query, (link, sample)| {
                    query.bind(&**link).bind(sample.price).bind(sample.load).bind(sample.capacity)
                });
                query.execute(&mut *transaction).await?;
            }
            if record.sweep {
                let sweep = sqlx::query("DELETE FROM samples WHERE network = $1 AND taken < $2")
                    .bind(network);
                sweep.bind(to_millis(record.taken - RETENTION)).execute(&mut *transaction).await?;
            }
            // Last, so that the network's row is not kept from registrations meanwhile.
            write::fence(&mut transaction, deed, record.revision).await?;
            Ok(transaction.commit().await?)
        };
        let sweeping = if record.sweep { 4 * PATIENCE } else { Duration::ZERO };
        self.database
            .attempt(write::time_for(body.len() + 500 * record.samples.len()) + sweeping, work)
            .await
    }

    /// Oldest first.
    pub async fn samples(&self, network: &Id, link: &Id) -> Result<Vec<(SystemTime, LinkSample)>> {
        let query = sqlx::query_as(
            "SELECT DISTINCT taken, price, load, capacity FROM samples WHERE network = $1 AND link = $2 AND taken >= $3 ORDER BY taken",
        );
        let query =
            query.bind(&**network).bind(&**link).bind(to_millis(SystemTime::now() - RETENTION));
        let rows = self
            .database
            .attempt(PATIENCE, async { Ok(query.fetch_all(&self.database.pool()).await?) })
            .await?;
        let sample = |(taken, price, load, capacity)| {
            (from_millis(taken), LinkSample { price, load, capacity })
        };
        Ok(rows.into_iter().map(sample).collect())
    }
}
