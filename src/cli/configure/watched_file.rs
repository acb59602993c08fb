//! Noticing that a file has changed, and that its writer has finished.
//!
//! It polls, and follows symbolic links each time. That sees a write, a rename and a swapped link alike, on any file system.

use std::{
    fs::{self, Metadata},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use tokio::time::{Instant, sleep};

const POLL: Duration = Duration::from_millis(100);
/// A file counts as finished once it has been left alone for this long.
const QUIET: Duration = Duration::from_secs(1);

pub(super) struct WatchedFile {
    path: PathBuf,
    /// The version that was last handed out. `Some(None)` is a missing file.
    taken: Option<Option<Version>>,
}

#[derive(Clone, PartialEq)]
struct Version {
    target: PathBuf,
    length: u64,
    modified: Option<SystemTime>,
    /// On Unix, the inode and when it last changed. A copy may keep the length and the time of modification.
    inode: [i64; 3],
}

impl WatchedFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, taken: None }
    }

    /// Waits for a finished version that has not been handed out yet, and returns what `read` makes of it. It is safe
    /// to cancel.
    pub async fn next<T>(&mut self, read: impl Fn(&Path) -> T) -> T {
        let (mut last, mut since) = (self.version(), Instant::now());
        loop {
            sleep(POLL).await;
            let version = self.version();
            if version != last {
                (last, since) = (version, Instant::now());
            } else if since.elapsed() >= QUIET && self.taken.as_ref() != Some(&last) {
                let is_finished = !last.as_ref().is_some_and(|it| is_open_for_writing(&it.target));
                let content = is_finished.then(|| read(&self.path));
                if let Some(content) = content.filter(|_| self.version() == last) {
                    self.taken = Some(last);
                    return content;
                }
                since = Instant::now();
            }
        }
    }

    fn version(&self) -> Option<Version> {
        let (target, metadata) = (self.path.canonicalize().ok()?, self.path.metadata().ok()?);
        let (length, modified) = (metadata.len(), metadata.modified().ok());
        Some(Version { target, length, modified, inode: inode(&metadata) })
    }
}

#[cfg(unix)]
fn inode(metadata: &Metadata) -> [i64; 3] {
    use std::os::unix::fs::MetadataExt;

    [metadata.ino() as i64, metadata.ctime(), metadata.ctime_nsec()]
}

#[cfg(not(unix))]
fn inode(_: &Metadata) -> [i64; 3] {
    [0; 3]
}

/// Half a file is often a valid one. Linux lists the open files of the processes that this user may look at, each as a
/// link that is writable if the file is open for writing.
fn is_open_for_writing(target: &Path) -> bool {
    let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    let mut open = entries("/proc".into()).flat_map(|process| entries(process.path().join("fd")));
    open.any(|file| {
        fs::read_link(file.path()).is_ok_and(|path| path == target)
            && file.metadata().is_ok_and(|link| !link.permissions().readonly())
    })
}
