//! Finding the server that runs a network.

use std::{
    error::Error as _,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep, timeout};
use tonic::Code;

use super::{
    Builder, Error, ErrorKind,
    suspension::{LOOK_PERIOD, SuspensionWatch},
    transport::{Connection, Headers, connection_failure, nobody_listens, root_cause},
};
use crate::wire::pb::{self, operator_service_client::OperatorServiceClient};

/// How long a first connection is tried for: so that a client may be started with its server, and
/// so that a command outlasts a takeover.
const PATIENCE: Duration = Duration::from_secs(5);
const TAKEOVER: Duration = Duration::from_secs(8);
/// Servers are asked this far apart, without waiting for each other, and each has this long.
const STAGGER: Duration = Duration::from_millis(100);
const ANSWER: Duration = Duration::from_millis(2500);
const ROLL_CALL: Duration = Duration::from_secs(10);

const HOW_TO_FIND_A_SERVER: &str =
    "; start one with `shadowprice serve`, or name another, as with --server or SHADOWPRICE_SERVER";

/// Clones share what they learn.
#[derive(Clone, Debug)]
pub(crate) struct Servers {
    builder: Builder,
    headers: Headers,
    /// The others of the fleet, as last heard.
    fleet: Arc<Mutex<Vec<String>>>,
    suspensions: Arc<Mutex<SuspensionWatch>>,
}

/// The later kinds say more.
#[derive(PartialEq, PartialOrd)]
enum Miss {
    Absent,
    Unreachable,
    Final,
    NoOwner,
}

type Attempt<T> = Result<T, (Miss, Error)>;

impl Servers {
    pub fn new(builder: Builder) -> Result<Self, Error> {
        builder
            .servers
            .split(',')
            .try_for_each(|server| builder.endpoint(server.trim()).map(drop))?;
        Ok(Self {
            headers: Headers::of(&builder)?,
            builder,
            fleet: Arc::default(),
            suspensions: Arc::new(SuspensionWatch::start().into()),
        })
    }

    /// Fails at once if no server answers, and waits if one says that a takeover is under way.
    pub async fn locate(&self, network: &str) -> Result<Connection, Error> {
        self.persist(network, Duration::ZERO, TAKEOVER).await.map_err(|(_, error)| error)
    }

    pub async fn locate_patiently(&self, network: &str) -> Result<Connection, Error> {
        self.persist(network, PATIENCE, TAKEOVER).await.map_err(|(_, error)| error)
    }

    /// Waits for any server at all that accepts these credentials.
    pub async fn greet(&self) -> Result<(), Error> {
        match self.persist("", PATIENCE, Duration::ZERO).await {
            Ok(_) | Err((Miss::NoOwner, _)) => Ok(()),
            Err((_, error)) => Err(error),
        }
    }

    /// Keeps trying after a connection was lost, unless its credentials are refused.
    pub async fn relocate(
        &self,
        network: &str,
        backoff: &mut Backoff,
    ) -> Result<Connection, Error> {
        loop {
            sleep(backoff.next()).await;
            match self.race(network).await {
                Ok(connection) => return Ok(connection),
                Err((_, error)) if error.kind() == ErrorKind::Denied => return Err(error),
                Err((_, error)) => tracing::debug!("{error}"),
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
        let keep_up = async {
            let mut service = OperatorServiceClient::new(connection);
            while !self.fleet().is_empty() {
                sleep(ROLL_CALL).await;
                if let Ok(reply) = service
                    .locate_network(pb::LocateNetworkRequest { network: network.into() })
                    .await
                {
                    *self.fleet() = reply.into_inner().servers;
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
            never = keep_up => never,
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

    async fn persist(
        &self,
        network: &str,
        for_a_server: Duration,
        for_an_owner: Duration,
    ) -> Attempt<Connection> {
        let (began, mut backoff) = (Instant::now(), Backoff::default());
        loop {
            match self.race(network).await {
                Err((Miss::Absent | Miss::Unreachable, _)) if began.elapsed() < for_a_server => {}
                Err((Miss::NoOwner, _)) if began.elapsed() < for_an_owner => {}
                result => return result,
            }
            sleep(backoff.next()).await;
        }
    }

    /// One server that hangs holds up no other.
    async fn race(&self, network: &str) -> Attempt<Connection> {
        let mut known: Vec<_> =
            self.builder.servers.split(',').map(|server| server.trim().to_owned()).collect();
        let given = known.len() as u32;
        let is_given = |url: &String| known.iter().any(|server| url.ends_with(server.as_str()));
        known.extend(self.fleet().iter().filter(|url| !is_given(url)).cloned().collect::<Vec<_>>());
        let attempts = known.into_iter().zip(0..).map(|(server, nth)| async move {
            sleep(STAGGER * nth).await;
            // An address that was only learned may since have gone to a stranger.
            self.follow(&server, network).await.map_err(|(miss, error)| match miss {
                Miss::Final if nth >= given => (Miss::Unreachable, error),
                _ => (miss, error),
            })
        });
        let (mut attempts, mut misses) = (attempts.collect::<FuturesUnordered<_>>(), Vec::new());
        while let Some(attempt) = attempts.next().await {
            match attempt {
                Err(miss) => misses.push(miss),
                result => return result,
            }
        }
        let causes: Vec<_> = misses.iter().map(|(_, error)| error.to_string()).collect();
        let all_are_absent = misses.iter().all(|(miss, _)| *miss == Miss::Absent);
        let advice = if all_are_absent { HOW_TO_FIND_A_SERVER } else { "" };
        let unreachable = Error::new(
            ErrorKind::Unavailable,
            format!("cannot reach a server at {}{advice}", causes.join("; nor at ")),
        );
        Err(misses.into_iter().fold((Miss::Unreachable, unreachable), |best, miss| {
            if miss.0 > best.0 { miss } else { best }
        }))
    }

    async fn follow(&self, server: &str, network: &str) -> Attempt<Connection> {
        let (connection, owner) = self.ask(server, network).await?;
        let no_owner = |why: String| Err((Miss::NoOwner, Error::new(ErrorKind::Unavailable, why)));
        if owner.is_empty() {
            return Ok(connection);
        }
        match self.ask(&owner, network).await {
            Ok((connection, next)) if next.is_empty() => Ok(connection),
            Ok(_) => no_owner("the network is changing hands".into()),
            Err((Miss::Absent | Miss::Unreachable, error)) => {
                no_owner(format!("cannot reach the network's owner at {error}"))
            }
            Err(miss) => Err(miss),
        }
    }

    /// A connection, and the URL of the owner unless this server is the one to talk to.
    async fn ask(&self, server: &str, network: &str) -> Attempt<(Connection, String)> {
        let unreachable = |cause: String| {
            (Miss::Unreachable, Error::new(ErrorKind::Unavailable, format!("{server}: {cause}")))
        };
        if server.starts_with("http://")
            && self.builder.servers.contains("https://")
            && !self.builder.servers.contains(server)
        {
            return Err(unreachable("a token is not taken from https to http".into()));
        }
        let endpoint = self.builder.endpoint(server).map_err(|error| (Miss::Final, error))?;
        let ask = async {
            let channel = endpoint.connect().await.map_err(|failure| {
                let (miss, error) = unreachable(connection_failure(&failure));
                (if nobody_listens(&failure) { Miss::Absent } else { miss }, error)
            })?;
            let connection = Connection::new(channel, self.headers.clone());
            let request = pb::LocateNetworkRequest { network: network.into() };
            match OperatorServiceClient::new(connection.clone()).locate_network(request).await {
                Ok(reply) => {
                    let pb::LocateNetworkResponse { owner, servers } = reply.into_inner();
                    *self.fleet() = servers;
                    Ok((connection, owner))
                }
                Err(status) => match (status.code(), status.source()) {
                    (_, Some(cause)) => {
                        Err(unreachable(format!("{}; does it expect https?", root_cause(cause))))
                    }
                    (Code::Unavailable, _) => Err((Miss::NoOwner, Error::of_status(&status))),
                    (Code::Unauthenticated | Code::ResourceExhausted, _) => {
                        Err((Miss::Final, Error::of_status(&status)))
                    }
                    // The call that was meant will get the same answer, or will create the network.
                    _ => Ok((connection, String::new())),
                },
            }
        };
        timeout(ANSWER, ask).await.unwrap_or_else(|_| Err(unreachable("it does not answer".into())))
    }

    fn suspensions(&self) -> MutexGuard<'_, SuspensionWatch> {
        self.suspensions.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn fleet(&self) -> MutexGuard<'_, Vec<String>> {
        self.fleet.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Pauses that double up to half a second, with jitter so that clients do not come back in step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Backoff {
    failures: u32,
}

impl Backoff {
    pub fn next(&mut self) -> Duration {
        self.failures = (self.failures + 1).min(5);
        Duration::from_millis(16 << self.failures).mul_f64(0.5 + fastrand::f64() / 2.0)
    }
}
