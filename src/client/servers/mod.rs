//! Connecting to the server that runs a network, and connecting again when that server is lost.

mod backoff;
mod location;
mod search;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

pub(crate) use backoff::Backoff;
use location::{Miss, MissKind};
use search::Directory;
use tokio::time::{Instant, sleep};

use super::{
    Builder, Error, ErrorKind,
    connection::Connection,
    suspension::{LOOK_PERIOD, SuspensionWatch},
};
use crate::wire::pb::{self, operator_service_client::OperatorServiceClient};

/// How long a first connection is tried for, so that a client may be started together with its server.
const WAIT_FOR_A_SERVER: Duration = Duration::from_secs(5);
/// How long to wait for a network that has no owner, which is enough for another server to take it over.
const WAIT_FOR_AN_OWNER: Duration = Duration::from_secs(8);
/// How often a connected client asks which servers are in the fleet.
const FLEET_REFRESH: Duration = Duration::from_secs(10);

/// The servers that a client was given, and any others of their fleet. Clones share what they learn.
#[derive(Clone, Debug)]
pub(crate) struct Servers {
    directory: Arc<Directory>,
    suspensions: Arc<Mutex<SuspensionWatch>>,
}

impl Servers {
    pub fn new(builder: Builder) -> Result<Self, Error> {
        Ok(Self {
            directory: Arc::new(Directory::new(builder)?),
            suspensions: Arc::new(SuspensionWatch::start().into()),
        })
    }

    /// Fails at once if no server answers, and waits if one says that a takeover is under way.
    pub async fn locate(&self, network: &str) -> Result<Connection, Error> {
        self.keep_searching(network, Duration::ZERO, WAIT_FOR_AN_OWNER)
            .await
            .map_err(|miss| miss.error)
    }

    /// Like [`Self::locate`], but it also waits for a server that is still starting.
    pub async fn locate_patiently(&self, network: &str) -> Result<Connection, Error> {
        self.keep_searching(network, WAIT_FOR_A_SERVER, WAIT_FOR_AN_OWNER)
            .await
            .map_err(|miss| miss.error)
    }

    /// Waits for any server at all that accepts these credentials.
    pub async fn greet(&self) -> Result<(), Error> {
        match self.keep_searching("", WAIT_FOR_A_SERVER, Duration::ZERO).await {
            Ok(_) | Err(Miss { kind: MissKind::NoOwner, .. }) => Ok(()),
            Err(miss) => Err(miss.error),
        }
    }

    /// Keeps trying after a connection was lost, unless the credentials are refused.
    pub async fn relocate(
        &self,
        network: &str,
        backoff: &mut Backoff,
    ) -> Result<Connection, Error> {
        loop {
            sleep(backoff.next()).await;
            match self.directory.search(network).await {
                Ok(connection) => return Ok(connection),
                Err(Miss { error, .. }) if error.kind() == ErrorKind::Denied => return Err(error),
                Err(Miss { error, .. }) => tracing::debug!("{error}"),
            }
        }
    }

    /// Runs `work`. Meanwhile it learns of servers that join the fleet, and watches for suspensions.
    pub async fn during<T>(
        &self,
        connection: Connection,
        network: &str,
        work: impl Future<Output = T>,
    ) -> T {
        let follow_the_fleet = async {
            let mut service = OperatorServiceClient::new(connection);
            while !self.directory.fleet().is_empty() {
                sleep(FLEET_REFRESH).await;
                let request = pb::LocateNetworkRequest { network: network.into() };
                if let Ok(reply) = service.locate_network(request).await {
                    *self.directory.fleet() = reply.into_inner().servers;
                }
            }
            std::future::pending().await
        };
        *self.suspensions() = SuspensionWatch::start();
        let watch_the_clock = async {
            loop {
                sleep(LOOK_PERIOD).await;
                self.suspensions().look();
            }
        };
        tokio::select! {
            result = work => result,
            never = follow_the_fleet => never,
            never = watch_the_clock => never,
        }
    }

    /// Logs that the connection given to [`Self::during`] has ended. `cause` is how that appeared, which
    /// is left out if the real cause is that this process was suspended.
    pub fn warn_of_reconnection(&self, cause: &str) {
        match self.suspensions().recent() {
            Some(length) => tracing::warn!(
                "the connection lapsed while this process was suspended for {} s; reconnecting",
                length.as_secs()
            ),
            None => tracing::warn!("{cause}; reconnecting"),
        }
    }

    async fn keep_searching(
        &self,
        network: &str,
        for_a_server: Duration,
        for_an_owner: Duration,
    ) -> Result<Connection, Miss> {
        let (began, mut backoff) = (Instant::now(), Backoff::default());
        let mut patience = Duration::ZERO;
        loop {
            let miss = match self.directory.search(network).await {
                Ok(connection) => return Ok(connection),
                Err(miss) => miss,
            };
            patience = match miss.kind {
                MissKind::Absent | MissKind::Unreachable => patience.max(for_a_server),
                MissKind::NoOwner => for_an_owner,
                MissKind::Rejected => Duration::ZERO,
            };
            if began.elapsed() >= patience {
                return Err(miss);
            }
            sleep(backoff.next()).await;
        }
    }

    fn suspensions(&self) -> MutexGuard<'_, SuspensionWatch> {
        self.suspensions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
