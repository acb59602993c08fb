//! Connections whose packets carry a priority, by which a shaper lets its own calls through.

use std::{io, net::SocketAddr};

use hyper_util::rt::TokioIo;
use socket2::SockRef;
use tokio::net::{TcpSocket, TcpStream, lookup_host};
use tonic::transport::{Channel, Endpoint, Error, Uri};

pub(super) async fn connect(endpoint: &Endpoint, priority: u32) -> Result<Channel, Error> {
    let dial = move |url: Uri| async move {
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
        let port =
            url.port_u16().unwrap_or(if url.scheme_str() == Some("https") { 443 } else { 80 });
        let mut failure = io::Error::from(io::ErrorKind::NotFound);
        for address in lookup_host((host, port)).await?.collect::<Vec<_>>() {
            match open(address, priority).await {
                Ok(stream) => return Ok(TokioIo::new(stream)),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    };
    endpoint.connect_with_connector(tower::service_fn(dial)).await
}

async fn open(address: SocketAddr, priority: u32) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    SockRef::from(&socket).set_priority(priority)?;
    socket.set_nodelay(true)?;
    socket.connect(address).await
}
