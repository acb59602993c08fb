//! Pushing grants and prices to streams. A slow reader gets only the newest news of each lease or
//! link, so it never holds up the network's task and no backlog builds up.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use foldhash::HashMap;
use tokio::sync::Notify;

use crate::{
    model::Id,
    server::error::{Error, Result},
};

/// What an item of news is about.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Topic {
    pub network: Id,
    /// A lease or a link in that network.
    pub id: Id,
}

/// One reader's unread news: at most one item on each topic. An error ends its topic.
pub(crate) struct Mailbox<T> {
    unread: Mutex<BTreeMap<Topic, Result<T>>>,
    wake: Notify,
}

impl<T> Mailbox<T> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { unread: Mutex::default(), wake: Notify::new() })
    }

    fn put(&self, topic: Topic, news: Result<T>) {
        self.unread().insert(topic, news);
        self.wake.notify_one();
    }

    /// Waits for news and takes all there is. Nothing is lost if the wait is cancelled.
    pub async fn take(&self) -> BTreeMap<Topic, Result<T>> {
        self.wake.notified().await;
        std::mem::take(&mut self.unread())
    }

    fn unread(&self) -> MutexGuard<'_, BTreeMap<Topic, Result<T>>> {
        self.unread.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The mailboxes that follow each lease or link of one network. A reader unsubscribes by dropping
/// its mailbox.
pub(super) struct Subscribers<T> {
    network: Id,
    readers: HashMap<Id, Vec<Weak<Mailbox<T>>>>,
}

impl<T: Clone> Subscribers<T> {
    pub fn new(network: Id) -> Self {
        Self { network, readers: HashMap::default() }
    }

    /// Returns false if the mailbox was subscribed already.
    pub fn add(&mut self, id: &Id, mailbox: &Arc<Mailbox<T>>) -> bool {
        let mut known = self.readers.get(id).into_iter().flatten();
        if known.any(|reader| reader.as_ptr() == Arc::as_ptr(mailbox)) {
            return false;
        }
        let readers = self.readers.entry(id.clone()).or_insert_with(|| Vec::with_capacity(1));
        readers.retain(|reader| reader.strong_count() > 0);
        readers.push(Arc::downgrade(mailbox));
        true
    }

    pub fn count(&self, id: &Id) -> usize {
        self.readers.get(id).map_or(0, Vec::len)
    }

    /// Ends every topic, with the error that sends a client to look for the next owner.
    pub fn dismiss(&mut self) {
        for id in self.readers.keys().cloned().collect::<Vec<_>>() {
            self.publish(&id, &Err(Error::stopping()));
        }
    }

    /// Returns false if the topic has no subscriber left.
    pub fn publish(&mut self, id: &Id, news: &Result<T>) -> bool {
        let Some(readers) = self.readers.get(id) else { return false };
        let mut heard = false;
        for mailbox in readers.iter().filter_map(Weak::upgrade) {
            mailbox.put(Topic { network: self.network.clone(), id: id.clone() }, news.clone());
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
        let (mut subscribers, mailbox) = (Subscribers::new(network), Mailbox::new());
        subscribers.add(&a, &mailbox);
        subscribers.add(&b, &mailbox);
        for number in 0..1000 {
            subscribers.publish(if number % 2 == 0 { &a } else { &b }, &Ok(number));
        }
        let unread = mailbox.take().now_or_never().unwrap();
        assert_eq!(unread.into_values().flatten().collect::<Vec<_>>(), [998, 999]);
        drop(mailbox);
        assert!(!subscribers.publish(&a, &Ok(0)));
    }
}
