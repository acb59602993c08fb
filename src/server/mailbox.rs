//! Pushed news, of which a slow reader gets only the newest.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use foldhash::HashMap;
use tokio::sync::Notify;

use super::error::{Error, Result};
use crate::model::Id;

/// A network, and a lease or link in it.
pub(super) type Topic = (Id, Id);

/// One reader's unread news: at most one item on each topic. An error is a topic's last.
pub(super) struct Mailbox<T> {
    unread: Mutex<BTreeMap<Topic, Result<T>>>,
    bell: Notify,
}

impl<T> Mailbox<T> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { unread: Mutex::default(), bell: Notify::new() })
    }

    pub fn put(&self, topic: Topic, news: Result<T>) {
        self.unread().insert(topic, news);
        self.bell.notify_one();
    }

    /// Waits for news and takes all there is. Nothing is lost if the wait is cancelled.
    pub async fn take(&self) -> BTreeMap<Topic, Result<T>> {
        self.bell.notified().await;
        std::mem::take(&mut self.unread())
    }

    fn unread(&self) -> MutexGuard<'_, BTreeMap<Topic, Result<T>>> {
        self.unread.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Who in one network is listening to what. A reader leaves by dropping its mailbox.
pub(super) struct Audience<T> {
    network: Id,
    readers: HashMap<Id, Vec<Weak<Mailbox<T>>>>,
}

impl<T: Clone> Audience<T> {
    pub fn new(network: Id) -> Self {
        Self { network, readers: HashMap::default() }
    }

    /// False if it was listening already.
    pub fn add(&mut self, id: &Id, mailbox: &Arc<Mailbox<T>>) -> bool {
        if self
            .readers
            .get(id)
            .into_iter()
            .flatten()
            .any(|reader| reader.as_ptr() == Arc::as_ptr(mailbox))
        {
            return false;
        }
        let readers = self.readers.entry(id.clone()).or_insert_with(|| Vec::with_capacity(1));
        readers.retain(|reader| reader.strong_count() > 0);
        readers.push(Arc::downgrade(mailbox));
        true
    }

    pub fn dismiss(&mut self) {
        for id in self.readers.keys().cloned().collect::<Vec<_>>() {
            self.tell(&id, &Err(Error::stopping()));
        }
    }

    /// False if nobody is listening any more.
    pub fn tell(&mut self, id: &Id, news: &Result<T>) -> bool {
        let Some(readers) = self.readers.get(id) else { return false };
        let mut heard = false;
        for mailbox in readers.iter().filter_map(Weak::upgrade) {
            mailbox.put((self.network.clone(), id.clone()), news.clone());
            heard = true;
        }
        if !heard || news.is_err() {
            self.readers.remove(id);
        }
        heard && news.is_ok()
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_reader_that_falls_behind_gets_the_newest_of_each_topic() {
        let (network, a, b) = (Id::fixed("n"), Id::fixed("a"), Id::fixed("b"));
        let (mut audience, mailbox) = (Audience::new(network), Mailbox::new());
        audience.add(&a, &mailbox);
        audience.add(&b, &mailbox);
        for number in 0..1000 {
            audience.tell(if number % 2 == 0 { &a } else { &b }, &Ok(number));
        }
        let unread = mailbox.take().now_or_never().unwrap();
        assert_eq!(unread.into_values().flatten().collect::<Vec<_>>(), [998, 999]);
        drop(mailbox);
        assert!(!audience.tell(&a, &Ok(0)));
    }
}
