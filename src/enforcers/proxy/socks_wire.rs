//! What the two sides of SOCKS5 have in common, and the client's side, with which a proxy chains to another.

use std::{io, net::IpAddr};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::{destination::Destination, head::malformed};

pub(super) const VERSION: u8 = 5;
pub(super) const LOGIN_VERSION: u8 = 1;
pub(super) const NO_LOGIN: u8 = 0;
pub(super) const PASSWORD: u8 = 2;
pub(super) const CONNECT: u8 = 1;
pub(super) const SUCCESS: u8 = 0;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

/// Reads a length of one byte, and then that many.
pub(super) async fn read_field(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut field = vec![0; stream.read_u8().await?.into()];
    stream.read_exact(&mut field).await.map(|_| field)
}

fn field(text: &str) -> io::Result<Vec<u8>> {
    let length = u8::try_from(text.len()).map_err(|_| malformed("too long for SOCKS5"))?;
    Ok([&[length], text.as_bytes()].concat())
}

pub(super) async fn read_address(stream: &mut TcpStream) -> io::Result<Destination> {
    let host = match stream.read_u8().await? {
        IPV4 => IpAddr::from(stream.read_u32().await?.to_be_bytes()).to_string(),
        IPV6 => IpAddr::from(stream.read_u128().await?.to_be_bytes()).to_string(),
        NAME => String::from_utf8(read_field(stream).await?).map_err(malformed)?,
        kind => return Err(malformed(format!("{kind} is no kind of address"))),
    };
    Destination::new(&host, stream.read_u16().await?).map_err(malformed)
}

/// Has the proxy at the other end of `stream` connect to a destination. That proxy resolves any name.
pub(super) async fn connect(
    stream: &mut TcpStream,
    destination: &Destination,
    login: Option<(&str, &str)>,
) -> io::Result<()> {
    let methods: &[u8] = if login.is_some() { &[2, NO_LOGIN, PASSWORD] } else { &[1, NO_LOGIN] };
    stream.write_all(&[&[VERSION], methods].concat()).await?;
    let is_accepted = match (stream.read_u16().await?.to_be_bytes(), login) {
        ([VERSION, PASSWORD], Some((user, password))) => {
            stream
                .write_all(&[vec![LOGIN_VERSION], field(user)?, field(password)?].concat())
                .await?;
            stream.read_u16().await?.to_be_bytes()[1] == SUCCESS
        }
        (reply, _) => reply == [VERSION, NO_LOGIN],
    };
    if !is_accepted {
        return Err(io::Error::other("it refuses the login"));
    }
    let address = match destination.host().parse() {
        Ok(IpAddr::V4(address)) => [&[IPV4], &address.octets()[..]].concat(),
        Ok(IpAddr::V6(address)) => [&[IPV6], &address.octets()[..]].concat(),
        Err(_) => [vec![NAME], field(destination.host())?].concat(),
    };
    let port = destination.port().to_be_bytes();
    stream.write_all(&[&[VERSION, CONNECT, 0], &address[..], &port].concat()).await?;
    let mut start = [0; 3];
    stream.read_exact(&mut start).await?;
    match start {
        [_, SUCCESS, _] => read_address(stream).await.map(drop),
        [_, code, _] => Err(io::Error::other(format!("it answers with the SOCKS5 error {code}"))),
    }
}
