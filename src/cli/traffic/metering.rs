//! The flags with which `proxy` and `run` say how their traffic counts, and the leases that follow from them.

use std::sync::Arc;

use futures_util::future::{join_all, select_all};

use super::{
    one_path::OnePath,
    progress::{Progress, Reading},
    shadow::{ShadowFlag, Shadows, Sink},
    terms::Terms,
};
use crate::{
    cli::{Failure, Remote},
    client::Pacer,
    enforcers::proxy::{Limit, Throttle},
    model::unit,
};

#[derive(clap::Args)]
pub(super) struct MeteringFlags {
    #[command(flatten)]
    source: OnePath,
    /// Which bytes count against the grant: those that clients send, those that they receive, or both
    #[arg(long, value_enum, default_value = "both")]
    direction: Direction,
    /// Give what clients receive a lease of its own, on this path
    #[arg(long, value_name = "L1,L2")]
    down_path: Option<String>,
    /// Give what clients receive a lease of its own, in this group
    #[arg(long, value_name = "GROUP")]
    down_group: Option<String>,
    #[command(flatten)]
    shadow: ShadowFlag,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Direction {
    Up,
    Down,
    Both,
}

/// The throttles of one proxy.
pub(super) struct Metering {
    pub up: Option<Arc<Throttle>>,
    pub down: Option<Arc<Throttle>>,
    paced: Vec<Paced>,
    shadows: Shadows,
}

struct Paced {
    throttle: Arc<Throttle>,
    pacer: Pacer,
    progress: Progress,
}

impl MeteringFlags {
    /// `command` names this process in ids and messages.
    pub async fn start(
        self,
        command: &'static str,
        has_bar: bool,
        remote: &Remote,
    ) -> Result<Metering, Failure> {
        let Self { source, direction, down_path, down_group, shadow } = self;
        let has_own_way_down = down_path.is_some() || down_group.is_some();
        if has_own_way_down && direction != Direction::Both {
            let why = "--down-path and --down-group are for --direction both; for one direction, use --path or --group";
            return Err(Failure::BadInput(why.into()));
        }
        let (unit, client) = (remote.wait_for_unit().await?, remote.client()?);
        let (per_byte, max_rate) = (unit::per_byte(&unit)?, source.max_rate(&unit)?);
        let mut metering =
            Metering { up: None, down: None, paced: Vec::new(), shadows: Shadows::default() };
        let mut open = async |id: String, terms: &Terms, has_bar: bool| {
            if shadow.shadow {
                let shadow =
                    Arc::new(client.shadow(terms.source(&id, &unit)?, Some(per_byte)).await?);
                metering.shadows.0.push((id, shadow.clone()));
                return Ok::<_, Failure>(Arc::new(Throttle::new(Limit::Shadow(shadow), per_byte)));
            }
            let pacer = source.pacer(command, &id, terms, &unit, &client).await?;
            let throttle = Arc::new(Throttle::new(Limit::Paced(pacer.clone()), per_byte));
            let progress = Progress::new(command, &id, max_rate, per_byte, !has_bar);
            metering.paced.push(Paced { throttle: throttle.clone(), pacer, progress });
            Ok(throttle)
        };
        let id = source.id(command);
        let first = open(id.clone(), &source.terms, has_bar && !source.quiet).await?;
        let mut down = Ok(first.clone());
        if has_own_way_down {
            down =
                open(format!("{id}-down"), &source.terms.going(down_path, down_group), false).await;
        }
        if down.is_err() {
            metering.release().await;
        }
        metering.down = Some(down?).filter(|_| direction != Direction::Up);
        metering.up = Some(first).filter(|_| direction != Direction::Down);
        Ok(metering)
    }
}

impl Metering {
    /// Reports until a lease has ended for good. A shadow's counts go to `sink` meanwhile.
    pub async fn follow(&mut self, sink: Option<Sink>) -> Failure {
        if self.paced.is_empty() {
            match self.shadows.keep_reviewing(sink).await {}
        }
        let reports = self.paced.iter_mut().map(|Paced { throttle, pacer, progress }| {
            let read = || Reading { bytes: throttle.bytes(), has_data: throttle.has_backlog() };
            Box::pin(progress.follow(pacer, read))
        });
        Failure::failed(select_all(reports).await.0)
    }

    pub async fn finish(self, sink: Sink) {
        self.release().await;
        self.shadows.finish(sink).await;
    }

    async fn release(&self) {
        self.paced.iter().for_each(|paced| paced.progress.clear());
        join_all(self.paced.iter().map(|paced| paced.pacer.clone().release())).await;
    }
}
