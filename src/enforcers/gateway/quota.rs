//! Envoy's quota service. Envoy keeps a bucket for each group, and the gateway sets its rate from a lease.
//!
//! Envoy acknowledges nothing, so a cut counts as obeyed once it has been sent. An assignment lives for much less than
//! a lease, so an Envoy that has lost its gateway stops before its rate is given to others.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, interval, sleep, timeout},
};
use tonic::{Status, Streaming};

use super::{
    envoy::{
        self, ALLOW_ALL, Assignment, BucketAction, BucketId, DENY_ALL, QuotaResponse, Strategy,
        TokenBucket, Usage, UsageReports,
    },
    question::Denial,
    registrar::{Admission, Registrar},
};
use crate::{
    client::{Client, Error, Lease, Shadow, Source},
    enforcers::counted_need::{CountedNeed, Margins},
    model::unit,
};

/// How long an assignment lives, and how often it is sent again.
const TIME_TO_LIVE: Duration = Duration::from_secs(3);
const RENEWAL: Duration = Duration::from_secs(1);
/// An answer to a bucket with no lease must last until Envoy's next report, which comes after 5 s.
const UNTIL_NEXT_REPORT: Duration = Duration::from_secs(12);
/// Envoy ignores a change of the interval alone, so this stays the same and the tokens vary.
const FILL_SECONDS: u64 = 1000;
/// With a bucket of one token, Envoy loses about a tenth of the rate.
const MIN_TOKENS: u32 = 2;
/// Reports are rare, so a bucket keeps wide margins.
const MARGINS: Margins = Margins { memory: 2, headroom: 2.0, reserve: 0.1 };
/// Use is measured over at least this long.
const MIN_WINDOW: Duration = Duration::from_secs(1);
const MAX_ID_BYTES: usize = 1024;
const QUEUE: usize = 64;

type Outbox = mpsc::Sender<Result<QuotaResponse, Status>>;

/// Serves one Envoy's stream. Each bucket that it reports gets a task.
pub(super) fn serve(
    registrar: Arc<Registrar>,
    mut reports: Streaming<UsageReports>,
) -> mpsc::Receiver<Result<QuotaResponse, Status>> {
    let (outbox, responses) = mpsc::channel(QUEUE);
    tokio::spawn(async move {
        let (mut buckets, mut network) = (HashMap::<BucketId, mpsc::Sender<Usage>>::new(), None);
        while let Some(Ok(Some(report))) =
            registrar.stopping.run_until_cancelled(reports.message()).await
        {
            let network: &String = network.get_or_insert(report.domain);
            buckets.retain(|_, task| !task.is_closed());
            for mut usage in report.usages {
                let id = usage.bucket_id.take().unwrap_or_default();
                let task = buckets.entry(id).or_insert_with_key(|id| {
                    let (task, usages) = mpsc::channel(QUEUE);
                    let (id, outbox) = (id.clone(), outbox.clone());
                    let bucket = Bucket { registrar: registrar.clone(), id, outbox, usages };
                    registrar.tasks.spawn(bucket.run(network.clone()));
                    task
                });
                _ = task.try_send(usage);
            }
        }
    });
    responses
}

struct Bucket {
    registrar: Arc<Registrar>,
    id: BucketId,
    outbox: Outbox,
    /// It ends when the stream does.
    usages: mpsc::Receiver<Usage>,
}

impl Bucket {
    async fn run(mut self, network: String) {
        let Some(first) = self.usages.recv().await else { return };
        let denial = if self.registrar.settings.is_shadow {
            self.assign(blanket(ALLOW_ALL), UNTIL_NEXT_REPORT).await;
            let take = |client: Client, source| async move { client.shadow(source, None).await };
            match self.open(&network, take).await {
                Ok((shadow, admission)) => return self.watch(shadow, admission, first).await,
                Err(denial) => denial,
            }
        } else {
            let take = |client: Client, source| async move { client.register(source).await };
            match self.open(&network, take).await {
                Ok((lease, admission)) => return self.enforce(lease, admission).await,
                Err(denial) => denial,
            }
        };
        let requests = first.allowed.saturating_add(first.denied);
        self.registrar.metrics.count(None, Some(&denial), requests as f64);
        if requests == 0 {
            self.abandon().await;
        } else if !self.registrar.settings.is_shadow {
            self.assign(blanket(DENY_ALL), UNTIL_NEXT_REPORT).await;
        }
    }

    fn group(&self) -> Option<&str> {
        let size: usize = self.id.bucket.iter().map(|(key, value)| key.len() + value.len()).sum();
        str::from_utf8(self.id.bucket.get("group").filter(|_| size <= MAX_ID_BYTES)?).ok()
    }

    async fn open<T, F: Future<Output = Result<T, Error>>>(
        &self,
        network: &str,
        take: impl Fn(Client, Source) -> F,
    ) -> Result<(T, Admission), Denial> {
        for key in self.registrar.candidates(network, self.group()) {
            match self.registrar.open(&key, false, &take).await {
                Err(Denial::UnknownGroup) => {}
                opened => return opened,
            }
        }
        Err(Denial::UnknownGroup)
    }

    async fn enforce(mut self, mut lease: Lease, admission: Admission) {
        let Ok(mut grant) = lease.next().await else { return };
        let registrar = self.registrar.clone();
        let (period, mut need) = (unit::period(lease.unit()), CountedNeed::new(MARGINS));
        let (mut renewals, mut window) = (interval(RENEWAL), Window::start());
        let mut last_used = Instant::now();
        let is_idle = loop {
            let per_second = grant.paths.first().map_or(0.0, |path| path.rate / period);
            self.assign(bucket(per_second, registrar.settings.burst), TIME_TO_LIVE).await;
            tokio::select! {
                next = lease.next() => match next {
                    Ok(next) => grant = next,
                    Err(_) => break false,
                },
                usage = self.usages.recv() => {
                    let Some(Usage { allowed, denied, .. }) = usage else { break false };
                    let over_quota = Denial::OverQuota { retry_after: Duration::ZERO };
                    registrar.metrics.count(Some(&admission.series), None, allowed as f64);
                    registrar.metrics.count(Some(&admission.series), Some(&over_quota), denied as f64);
                    if allowed > 0 || denied > 0 {
                        last_used = Instant::now();
                    } else if last_used.elapsed() >= registrar.settings.idle {
                        break true;
                    }
                    if let Some(used) = window.add(allowed, denied > 0) {
                        lease.report_need(used * period, need.observe(used * period, denied > 0, &grant));
                    }
                }
                _ = renewals.tick() => {}
            }
        };
        if is_idle {
            self.abandon().await;
        } else {
            // Envoy may not hear this, and then keeps its last assignment for as long as that lives.
            self.assign(blanket(DENY_ALL), TIME_TO_LIVE).await;
            self.usages.close();
            sleep(TIME_TO_LIVE).await;
        }
        lease.release().await;
    }

    async fn watch(mut self, shadow: Shadow, admission: Admission, first: Usage) {
        let (registrar, mut usage) = (self.registrar.clone(), Some(first));
        let (mut last_used, mut window) = (Instant::now(), Window::start());
        while let Some(Usage { allowed, denied, .. }) = usage {
            let requests = allowed.saturating_add(denied);
            registrar.metrics.count(Some(&admission.series), None, requests as f64);
            shadow.count(requests as f64);
            if requests > 0 {
                last_used = Instant::now();
            } else if last_used.elapsed() >= registrar.settings.idle {
                self.abandon().await;
                break;
            }
            self.assign(blanket(ALLOW_ALL), UNTIL_NEXT_REPORT).await;
            if window.add(requests, false).is_some() {
                registrar.metrics.count_in_shadow(&admission.series, shadow.review().await);
            }
            usage = self.usages.recv().await;
        }
        registrar.metrics.count_in_shadow(&admission.series, shadow.finish().await);
    }

    async fn assign(&self, strategy: Strategy, time_to_live: Duration) {
        let time_to_live = envoy::seconds(time_to_live.as_secs());
        let assignment = Some(Assignment { time_to_live, strategy: Some(strategy) });
        self.send(BucketAction { assignment, ..BucketAction::default() }).await;
    }

    async fn abandon(&self) {
        self.send(BucketAction { abandon: Some(()), ..BucketAction::default() }).await;
    }

    /// If Envoy takes nothing for as long as an assignment lives, it has none left that would need undoing.
    async fn send(&self, action: BucketAction) {
        let actions = vec![BucketAction { bucket_id: Some(self.id.clone()), ..action }];
        _ = timeout(TIME_TO_LIVE, self.outbox.send(Ok(QuotaResponse { actions }))).await;
    }
}

/// Times Envoy's reports, whose own times are cut to whole seconds.
struct Window {
    began: Instant,
    requests: u64,
}

impl Window {
    fn start() -> Self {
        Self { began: Instant::now(), requests: 0 }
    }

    /// Returns the requests a second, if the window is long enough or the answer `is_urgent`.
    fn add(&mut self, requests: u64, is_urgent: bool) -> Option<f64> {
        self.requests = self.requests.saturating_add(requests);
        let length = self.began.elapsed();
        (is_urgent || length >= MIN_WINDOW).then(|| {
            std::mem::replace(self, Self::start()).requests as f64
                / length.max(MIN_WINDOW).as_secs_f64()
        })
    }
}

fn blanket(rule: i32) -> Strategy {
    Strategy { blanket_rule: Some(rule), token_bucket: None }
}

fn bucket(per_second: f64, burst: Duration) -> Strategy {
    let tokens_per_fill = (per_second * FILL_SECONDS as f64) as u32;
    if tokens_per_fill == 0 {
        return blanket(DENY_ALL);
    }
    let token_bucket = TokenBucket {
        max_tokens: ((per_second * burst.as_secs_f64()) as u32).max(MIN_TOKENS),
        tokens_per_fill: Some(tokens_per_fill),
        fill_interval: envoy::seconds(FILL_SECONDS),
    };
    Strategy { blanket_rule: None, token_bucket: Some(token_bucket) }
}
