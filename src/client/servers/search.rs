//! One attempt to find a way to a network's owner, by asking every server that is known.

use std::{
    pin::pin,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{sleep, timeout};

use super::location::{self, Location, Miss, MissKind, Route};
use crate::client::{Builder, Error, connection::Connection, hedge::Hedge, transport::Dialer};

/// Each server is asked this long after the one before it, whether or not that one has answered.
const STAGGER: Duration = Duration::from_millis(100);
/// How long the owner's own address is tried alone, before the way through another server is too.
const HEAD_START: Duration = Duration::from_millis(250);

const HOW_TO_FIND_A_SERVER: &str =
    "; start one with `shadowprice serve`, or name another, as with --server or SHADOWPRICE_SERVER";

/// The servers that a client knows of, and the credentials with which it calls them.
#[derive(Debug)]
pub(super) struct Directory {
    dialer: Dialer,
    /// The addresses that the user gave.
    given: Vec<String>,
    /// The URLs of the servers that share a database, as one of them last listed them.
    fleet: Mutex<Vec<String>>,
}

impl Directory {
    pub fn new(builder: Builder) -> Result<Self, Error> {
        let given: Vec<_> = builder.servers.split(',').map(|url| url.trim().to_owned()).collect();
        let dialer = Dialer::new(builder)?;
        given.iter().try_for_each(|server| dialer.target(server).map(drop))?;
        Ok(Self { dialer, given, fleet: Mutex::default() })
    }

    pub fn fleet(&self) -> MutexGuard<'_, Vec<String>> {
        self.fleet.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns a connection on which the network's calls will be answered.
    pub async fn search(&self, network: &str) -> Result<Connection, Miss> {
        Hedge::CONNECTIONS.run(|| self.ask_all(network)).await
    }

    /// Returns the first connection to be made. The servers are asked side by side, so one that hangs
    /// does not hold up the others.
    async fn ask_all(&self, network: &str) -> Result<Connection, Miss> {
        let mut known = self.given.clone();
        known.extend(self.fleet().iter().filter(|url| !self.is_given(url)).cloned());
        let attempts = known.into_iter().zip(0..).map(|(server, nth)| async move {
            sleep(STAGGER * nth).await;
            self.follow(&server, network).await
        });
        let (mut attempts, mut misses) = (attempts.collect::<FuturesUnordered<_>>(), Vec::new());
        while let Some(attempt) = attempts.next().await {
            match attempt {
                Err(miss) => misses.push(miss),
                connection => return connection,
            }
        }
        Err(most_telling(misses))
    }

    /// Asks one server. If it names another as the owner, this goes straight there if it can, and
    /// otherwise through the server that it asked.
    async fn follow(&self, server: &str, network: &str) -> Result<Connection, Miss> {
        let Location { connection, owner, .. } = self.ask(server, network, Route::Direct).await?;
        let Some(owner) = owner else { return Ok(connection) };
        let mut direct = pin!(self.reach(&owner, network, Route::Direct));
        let mut forwarded = pin!(self.reach(server, network, Route::Forwarded));
        let direct_miss = match timeout(HEAD_START, &mut direct).await {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(miss)) => miss,
            Err(_) => tokio::select! {
                outcome = &mut direct => match outcome {
                    Ok(connection) => return Ok(connection),
                    Err(miss) => miss,
                },
                outcome = &mut forwarded => return match outcome {
                    Ok(connection) => Ok(connection),
                    Err(miss) => direct.await.map_err(|direct_miss| no_way(direct_miss, miss)),
                },
            },
        };
        forwarded.await.map_err(|miss| no_way(direct_miss, miss))
    }

    /// Succeeds only if this very server takes the network's calls.
    async fn reach(&self, server: &str, network: &str, route: Route) -> Result<Connection, Miss> {
        match (self.ask(server, network, route).await?, route) {
            (Location { connection, owner: None, .. }, _) => Ok(connection),
            (_, Route::Direct) => {
                Err(Miss::new(MissKind::NoOwner, "the network is changing hands"))
            }
            (_, Route::Forwarded) => Err(Miss::unreachable(server, "it does not forward calls")),
        }
    }

    async fn ask(&self, server: &str, network: &str, route: Route) -> Result<Location, Miss> {
        let location = match self.is_given(server) {
            true => location::ask(&self.dialer, server, network, route).await?,
            false => self.ask_learned(server, network, route).await?,
        };
        if let Some(fleet) = &location.fleet {
            self.fleet().clone_from(fleet);
        }
        Ok(location)
    }

    /// An address that the fleet gave may lead somewhere else from here, as `127.0.0.1` does from the
    /// near end of a tunnel. So only an answer from the same fleet counts.
    async fn ask_learned(&self, url: &str, network: &str, route: Route) -> Result<Location, Miss> {
        if url.starts_with("http://") && self.given.iter().any(|url| url.starts_with("https://")) {
            return Err(Miss::unreachable(url, "a token is not taken from https to http"));
        }
        let location = location::ask(&self.dialer, url, network, route).await;
        let location = location.map_err(|miss| match miss.kind {
            MissKind::Rejected => Miss::unreachable(url, &miss.error.to_string()),
            _ => miss,
        })?;
        let is_ours = location.fleet.iter().flatten().any(|member| self.fleet().contains(member));
        is_ours.then_some(location).ok_or_else(|| Miss::unreachable(url, "it is not of this fleet"))
    }

    fn is_given(&self, url: &str) -> bool {
        let address = url.split_once("://").map_or(url, |(_, address)| address);
        self.given.iter().any(|server| server == url || server == address)
    }
}

/// Why the owner could be reached neither directly nor through another server.
fn no_way(direct: Miss, forwarded: Miss) -> Miss {
    match (direct.kind, forwarded.kind) {
        (MissKind::Rejected | MissKind::NoOwner, _) => direct,
        (_, MissKind::Rejected) => forwarded,
        _ => {
            let (direct, forwarded) = (direct.error, forwarded.error);
            let why = format!("cannot reach the network's owner at {direct}; and {forwarded}");
            Miss::new(MissKind::NoOwner, why)
        }
    }
}

/// What a server said, if one answered. Otherwise it lists every address with its cause.
fn most_telling(misses: Vec<Miss>) -> Miss {
    let causes: Vec<_> = misses.iter().map(|miss| miss.error.to_string()).collect();
    let all_are_absent = misses.iter().all(|miss| miss.kind == MissKind::Absent);
    let advice = if all_are_absent { HOW_TO_FIND_A_SERVER } else { "" };
    let message = format!("cannot reach a server at {}{advice}", causes.join("; nor at "));
    let unreachable = Miss::new(MissKind::Unreachable, message);
    misses
        .into_iter()
        .fold(unreachable, |best, miss| if miss.kind > best.kind { miss } else { best })
}
