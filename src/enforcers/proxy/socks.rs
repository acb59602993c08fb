//! The handshake of a SOCKS5 proxy, after RFC 1928 and RFC 1929. Only the command `CONNECT` is taken.

use std::io::{self, ErrorKind};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::{
    access::Access,
    relay::{Exchange, close_gently},
    socks_wire::{
        CONNECT, LOGIN_VERSION, NO_LOGIN, PASSWORD, SUCCESS, VERSION, read_address, read_field,
    },
    upstream::{Dialer, Purpose},
};

const NO_METHOD: u8 = 0xff;
const FAILURE: u8 = 1;
const FORBIDDEN: u8 = 2;
const HOST_UNREACHABLE: u8 = 4;
const CONNECTION_REFUSED: u8 = 5;
const UNKNOWN_COMMAND: u8 = 7;
const UNKNOWN_ADDRESS: u8 = 8;

pub(super) async fn accept(
    client: &mut TcpStream,
    access: &Access,
    dialer: Dialer<'_>,
) -> io::Result<Exchange> {
    let result = converse(client, access, dialer).await;
    if result.is_err() {
        close_gently(client).await;
    }
    result
}

async fn converse(
    client: &mut TcpStream,
    access: &Access,
    dialer: Dialer<'_>,
) -> io::Result<Exchange> {
    log_in(client, access).await?;
    let mut start = [0; 3];
    client.read_exact(&mut start).await?;
    let dialled = match (read_address(client).await, start) {
        (Err(error), _) => Err((UNKNOWN_ADDRESS, error)),
        (Ok(destination), [VERSION, CONNECT, _]) => {
            dialer.dial(&destination, Purpose::Tunnel).await.map_err(|error| match error.kind() {
                ErrorKind::PermissionDenied => (FORBIDDEN, error),
                ErrorKind::ConnectionRefused => (CONNECTION_REFUSED, error),
                _ => (HOST_UNREACHABLE, error),
            })
        }
        _ => Err((UNKNOWN_COMMAND, io::Error::other("only CONNECT is supported"))),
    };
    // The reply ends with the address that the proxy has bound, for which no client has a use.
    let code = dialled.as_ref().map_or_else(|(code, _)| *code, |_| SUCCESS);
    client.write_all(&[VERSION, code, 0, 1, 0, 0, 0, 0, 0, 0]).await?;
    Ok(Exchange::tunnel(dialled.map_err(|(_, error)| error)?, Vec::new()))
}

async fn log_in(client: &mut TcpStream, access: &Access) -> io::Result<()> {
    client.read_u8().await?;
    let offered = read_field(client).await?;
    let method = match () {
        () if offered.contains(&NO_LOGIN) && access.accepts(None) => NO_LOGIN,
        () if offered.contains(&PASSWORD) => PASSWORD,
        () => NO_METHOD,
    };
    client.write_all(&[VERSION, method]).await?;
    let mut is_accepted = method == NO_LOGIN;
    if method == PASSWORD {
        client.read_u8().await?;
        let credentials = [read_field(client).await?, read_field(client).await?].join(&b':');
        is_accepted = access.accepts(Some(&credentials));
        client.write_all(&[LOGIN_VERSION, if is_accepted { SUCCESS } else { FAILURE }]).await?;
    }
    if is_accepted { Ok(()) } else { Err(io::Error::other("the login was refused")) }
}
