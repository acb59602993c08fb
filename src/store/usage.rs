//! Roll-ups of what links and groups have used.

use std::time::{Duration, SystemTime};

use sqlx::AssertSqlSafe;

use super::{
    database::{TIMEOUT, from_millis, to_millis},
    error::{Result, corrupt},
    owner::{Fence, Store},
    upsert, write,
};
use crate::{
    control::Usage,
    model::{Id, Invalid, Subject},
};

/// Usage is added up in periods of `step` milliseconds, of which the present one and so many earlier ones are kept.
struct Series {
    step: i64,
    periods: i64,
}

/// They reach back a day, 32 days and 400 days.
const SERIES: [Series; 3] = [
    Series { step: 300_000, periods: 288 },
    Series { step: 3_600_000, periods: 768 },
    Series { step: 86_400_000, periods: 400 },
];

impl Series {
    fn start_of(&self, time: i64) -> i64 {
        time / self.step * self.step
    }

    fn reach(&self) -> i64 {
        self.step * self.periods
    }
}

impl Store {
    /// Adds usage to the periods that hold `taken`. A write that seemed to fail may be repeated, since a row that
    /// already has this `taken` is left alone.
    pub async fn add_usage(&self, fence: &Fence, taken: SystemTime, usage: &[Usage]) -> Result<()> {
        let (network, taken) = (&*fence.network, to_millis(taken));
        let steps = upsert::list(SERIES.len(), |n| format!("({})", SERIES[n].step));
        let work = async {
            let mut transaction = self.database.begin().await?;
            for rows in usage.chunks(upsert::CHUNK) {
                let values = upsert::list(rows.len(), |n| {
                    format!("({})", upsert::list(6, |column| format!("${}", 6 * n + column + 3)))
                });
                let sql = format!(
                    "WITH news (kind, id, unit, granted, used, limited) AS (VALUES {values}), steps (step) AS (VALUES {steps}) \
                     INSERT INTO rollups SELECT $1, step, $2 / step * step, kind, id, unit, $2, granted, used, limited \
                     FROM news, steps WHERE true ON CONFLICT (network, step, began, kind, id, unit) DO UPDATE SET \
                     taken = excluded.taken, granted = rollups.granted + excluded.granted, used = rollups.used + excluded.used, \
                     limited = rollups.limited + excluded.limited WHERE rollups.taken <> excluded.taken"
                );
                let query =
                    sqlx::query(AssertSqlSafe(sql)).persistent(false).bind(network).bind(taken);
                let query = rows.iter().fold(query, |query, row| {
                    let query =
                        query.bind(row.subject.kind()).bind(&**row.subject.id()).bind(&*row.unit);
                    query.bind(row.granted).bind(row.used).bind(row.limited_seconds)
                });
                query.execute(&mut transaction).await?;
            }
            for series in &SERIES {
                let sweep = sqlx::query(
                    "DELETE FROM rollups WHERE network = $1 AND step = $2 AND began < $3",
                );
                let oldest = series.start_of(taken) - series.reach();
                sweep
                    .bind(network)
                    .bind(series.step)
                    .bind(oldest)
                    .execute(&mut transaction)
                    .await?;
            }
            // This locks the network's row, so it comes last. Registrations need that row too.
            write::check_fence(&mut transaction, fence, 0).await?;
            Ok(transaction.commit().await?)
        };
        self.database.attempt(write::time_for(1000 * usage.len()), work).await
    }

    /// The usage over at least the last `time`, as far as it is kept, and the start of the first period in that.
    pub async fn usage(&self, network: &Id, time: Duration) -> Result<(SystemTime, Vec<Usage>)> {
        let ([.., coarsest], time) = (&SERIES, i64::try_from(time.as_millis()).unwrap_or(i64::MAX));
        let series = SERIES.iter().find(|series| series.reach() >= time).unwrap_or(coarsest);
        let start = series.start_of(to_millis(SystemTime::now()) - time.min(series.reach()));
        let query = sqlx::query_as(
            "SELECT kind, id, unit, SUM(granted), SUM(used), SUM(limited) FROM rollups \
             WHERE network = $1 AND step = $2 AND began >= $3 GROUP BY kind, id, unit",
        );
        let query = query.bind(&**network).bind(series.step).bind(start);
        let work = async { Ok(query.fetch_all(&self.database.reader()).await?) };
        let rows: Vec<(String, String, String, _, _, _)> =
            self.database.attempt(4 * TIMEOUT, work).await?;
        let usage = rows.into_iter().map(|(kind, id, unit, granted, used, limited_seconds)| {
            let read = || {
                let (subject, unit) = (Subject::parse(&kind, &id)?, Id::new(&unit)?);
                Ok::<_, Invalid>(Usage { subject, unit, granted, used, limited_seconds })
            };
            read().map_err(|cause| corrupt("rollups", network, &id, cause.into()))
        });
        Ok((from_millis(start), usage.collect::<Result<_>>()?))
    }
}
