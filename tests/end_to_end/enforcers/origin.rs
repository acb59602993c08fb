//! A web server for enforcers to stand in front of.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    thread,
};

pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut bytes);
    bytes
}

/// Gives each connection a thread, and returns the address.
pub fn serve(converse: fn(TcpStream) -> io::Result<()>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        listener.incoming().flatten().for_each(|it| _ = thread::spawn(move || converse(it)))
    });
    address
}

/// `/N` gives N bytes of [`noise`], and says that it has used N tokens. Any other path gives the request back.
/// It keeps a connection open whatever it is told.
pub fn web_server() -> String {
    serve(|stream| {
        let mut reader = BufReader::new(&stream);
        loop {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                if reader.read_line(&mut head)? == 0 {
                    return Ok(());
                }
            }
            let length = head
                .to_lowercase()
                .lines()
                .find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
            let mut echo = head.clone().into_bytes();
            (&mut reader).take(length.unwrap_or(0)).read_to_end(&mut echo)?;
            let count = head.split(' ').nth(1).and_then(|path| path[1..].parse().ok());
            let (body, tokens) = (count.map_or(echo, noise), count.unwrap_or(0));
            let head = format!(
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nx-used-tokens: {tokens}\r\n\r\n",
                body.len()
            );
            (&stream).write_all(&[head.as_bytes(), &body].concat())?;
        }
    })
}
