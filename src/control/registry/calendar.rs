//! The date, the overrides, and what those and the schedules make of each link and group.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;

use crate::model::{Group, Id, Link, Outlook, Override, Subject, Timeline};

/// A snapshot of it is cheap.
#[derive(Clone)]
pub(in crate::control) struct Calendar {
    date: Timestamp,
    /// How long before it is due a cut is made.
    lead: Duration,
    overrides: Arc<BTreeMap<Subject, Arc<Override>>>,
    /// Of the links and groups whose terms change over time.
    outlooks: Arc<BTreeMap<Subject, Outlook>>,
    /// When each outlook must be worked out again, and when each override ends.
    reviews: Arc<BTreeSet<(Timestamp, Subject)>>,
}

impl Calendar {
    /// A client that ignores a cut is renewed for one more lease, and then has its rate until that runs out.
    pub(super) fn new(date: Timestamp, term: Duration) -> Self {
        let (lead, overrides, outlooks) =
            (2 * term + Duration::from_secs(1), Arc::default(), Arc::default());
        Self { date, lead, overrides, outlooks, reviews: Arc::default() }
    }

    /// A copy for a what-if at another date, at which no cut is made early.
    pub fn moved_to(&self, date: Timestamp) -> Self {
        Self { date, lead: Duration::ZERO, ..self.clone() }
    }

    pub fn overrides(&self) -> impl ExactSizeIterator<Item = &Arc<Override>> {
        self.overrides.values()
    }

    pub fn override_of(&self, subject: &Subject) -> Option<&Arc<Override>> {
        self.overrides.get(subject)
    }

    pub fn outlook(&self, subject: &Subject) -> Option<Outlook> {
        self.outlooks.get(subject).copied()
    }

    /// The links and groups whose terms change over time.
    pub fn subjects(&self) -> impl Iterator<Item = &Subject> {
        self.outlooks.keys()
    }

    pub fn next_review(&self) -> Option<Timestamp> {
        self.reviews.first().map(|(time, _)| *time)
    }

    pub fn foresee_link(&self, link: &Link, has_agent: bool) -> Option<Outlook> {
        let overridden = self.running(&Subject::Link(link.id.clone()));
        Some(Timeline::of_link(link, has_agent, overridden)?.outlook(self.date, self.lead))
    }

    /// `listed` is the group as the file has it. One that is not listed may still be overridden.
    pub fn foresee_group(&self, id: &Id, listed: Option<&Group>) -> Option<Outlook> {
        let (unlisted, overridden) =
            (Group::new(id.clone()), self.running(&Subject::Group(id.clone())));
        let timeline = Timeline::of_group(listed.unwrap_or(&unlisted), overridden)?;
        Some(timeline.outlook(self.date, self.lead))
    }

    fn running(&self, subject: &Subject) -> Option<&Override> {
        self.override_of(subject).map(|it| &**it).filter(|it| it.until > self.date)
    }
}

/// What only the registry does.
impl Calendar {
    /// Returns the subjects whose outlooks may be out of date. After the clock has been set back, all are.
    pub(super) fn set_date(&mut self, date: Timestamp) -> BTreeSet<Subject> {
        let is_set_back = date < std::mem::replace(&mut self.date, date);
        let due = self.reviews.iter().take_while(|(time, _)| is_set_back || *time <= date);
        due.map(|(_, subject)| subject.clone()).collect()
    }

    pub(super) fn has_expired(&self, subject: &Subject) -> bool {
        self.override_of(subject).is_some() && self.running(subject).is_none()
    }

    pub(super) fn put_override(&mut self, subject: &Subject, new: Option<Arc<Override>>) {
        self.update(subject, |this| put(&mut this.overrides, subject, new));
    }

    /// Returns whether that has changed anything.
    pub(super) fn put_outlook(&mut self, subject: &Subject, new: Option<Outlook>) -> bool {
        let differs = self.outlook(subject) != new;
        if differs {
            self.update(subject, |this| put(&mut this.outlooks, subject, new));
        }
        differs
    }

    fn update(&mut self, subject: &Subject, edit: impl FnOnce(&mut Self)) {
        let review = |this: &Self| {
            let of_outlook = this.outlook(subject).and_then(|outlook| outlook.review);
            let times = of_outlook.into_iter().chain(this.override_of(subject).map(|it| it.until));
            Some((times.min()?, subject.clone()))
        };
        let former = review(self);
        edit(self);
        let (new, reviews) = (review(self), Arc::make_mut(&mut self.reviews));
        former.inspect(|former| _ = reviews.remove(former));
        reviews.extend(new);
    }
}

fn put<T: Clone>(map: &mut Arc<BTreeMap<Subject, T>>, subject: &Subject, value: Option<T>) {
    match value {
        Some(value) => Arc::make_mut(map).insert(subject.clone(), value),
        None => Arc::make_mut(map).remove(subject),
    };
}
