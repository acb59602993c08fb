//! A proxy whose connections share a grant.
//!
//! A connection begins with a handshake in [`http`] or [`socks`], which names its destination. [`upstream`]
//! connects to that, and [`relay`] then copies the bytes. Each direction passes a [`Throttle`], which gives
//! the connections [`turns`] at its grant.

mod access;
mod destination;
mod head;
mod http;
mod places;
mod relay;
mod socks;
mod socks_wire;
mod throttle;
mod turns;
mod upstream;

use std::{convert::Infallible, io, net::SocketAddr, sync::Arc, time::Duration};

pub(crate) use access::Access;
pub(crate) use destination::Destination;
pub(crate) use places::Places;
use relay::{Exchange, Throttles};
pub(crate) use throttle::{Limit, Throttle};
use tokio::{
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
pub(crate) use upstream::Chain;
use upstream::{Dialer, Purpose};

/// The time that a client has to name its destination, including the time to reach that.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(60);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub(crate) struct Proxy {
    /// With this, there is no handshake, and every connection goes there.
    pub forward: Option<Destination>,
    pub chain: Chain,
    pub access: Access,
    /// What clients send passes `up`, and what they receive passes `down`. The two may be the same.
    pub up: Option<Arc<Throttle>>,
    pub down: Option<Arc<Throttle>>,
}

impl Proxy {
    /// Accepts connections for as long as it is polled. Beyond the limit, they wait in the system's queue.
    pub async fn serve(self, listener: TcpListener, places: Places) -> Infallible {
        let proxy = Arc::new(self);
        loop {
            match listener.accept().await {
                Ok((client, address)) if proxy.access.admits(address.ip()) => {
                    let (place, proxy, places) =
                        (places.take().await, proxy.clone(), places.clone());
                    tokio::spawn(async move {
                        if let Err(error) = proxy.relay(client, address, &places).await {
                            tracing::debug!(%address, %error, "a connection has failed");
                        }
                        drop(place);
                    });
                }
                Ok((_, address)) => tracing::debug!(%address, "this address may not connect"),
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(ACCEPT_RETRY).await;
                }
            }
        }
    }

    async fn relay(
        &self,
        mut client: TcpStream,
        address: SocketAddr,
        places: &Places,
    ) -> io::Result<()> {
        upstream::tune(&client);
        // The box keeps the handshake's state out of the memory of an open connection.
        let handshake = Box::pin(timeout(HANDSHAKE_TIMEOUT, self.handshake(&mut client, address)));
        let exchange = handshake.await??;
        let throttles = Throttles { up: self.up.as_deref(), down: self.down.as_deref(), places };
        exchange.run(client, throttles).await
    }

    async fn handshake(&self, client: &mut TcpStream, address: SocketAddr) -> io::Result<Exchange> {
        let is_trusted = self.forward.is_some() || address.ip().to_canonical().is_loopback();
        let dialer = Dialer { chain: &self.chain, may_reach_this_host: is_trusted };
        if let Some(destination) = &self.forward {
            let dialled = dialer.dial(destination, Purpose::Tunnel).await;
            let warn = |error: &io::Error| tracing::warn!("cannot reach {destination}: {error}");
            return Ok(Exchange::tunnel(dialled.inspect_err(warn)?, Vec::new()));
        }
        let mut first = [0];
        client.peek(&mut first).await?;
        match first {
            [socks_wire::VERSION] => socks::accept(client, &self.access, dialer).await,
            _ => http::accept(client, &self.access, dialer).await,
        }
    }
}
