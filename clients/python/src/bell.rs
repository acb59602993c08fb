//! Wakes an event loop through a socket, so that no Rust thread ever has to wait for the interpreter.

use std::{
    io::{self, Read, Write},
    os::{fd::AsRawFd, unix::net::UnixStream},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Wake, Waker},
};

use pyo3::prelude::*;

#[pyclass(frozen, module = "shadowprice._native")]
pub struct Bell(Arc<Sockets>);

/// The reader lives as long as the writer, so a write cannot raise SIGPIPE.
struct Sockets {
    reader: UnixStream,
    writer: UnixStream,
    /// The tokens that have rung since the last drain.
    rung: Mutex<Vec<u64>>,
}

impl Sockets {
    fn rung(&self) -> MutexGuard<'_, Vec<u64>> {
        self.rung.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Ringer {
    sockets: Arc<Sockets>,
    token: u64,
}

impl Wake for Ringer {
    fn wake(self: Arc<Self>) {
        let mut rung = self.sockets.rung();
        if rung.is_empty() {
            _ = (&self.sockets.writer).write(&[0]);
        }
        rung.push(self.token);
    }
}

impl Bell {
    pub fn waker(&self, token: u64) -> Waker {
        Arc::new(Ringer { sockets: self.0.clone(), token }).into()
    }
}

#[pymethods]
impl Bell {
    #[new]
    fn new() -> io::Result<Self> {
        let (reader, writer) = UnixStream::pair()?;
        reader.set_nonblocking(true)?;
        Ok(Self(Sockets { reader, writer, rung: Mutex::default() }.into()))
    }

    fn fileno(&self) -> i32 {
        self.0.reader.as_raw_fd()
    }

    fn drain(&self) -> Vec<u64> {
        let mut rung = self.0.rung();
        _ = (&self.0.reader).read(&mut [0]);
        std::mem::take(&mut rung)
    }
}
