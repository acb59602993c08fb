//! One client's lease: what it has been granted, and what it may still be using.

use std::time::Duration;

use super::{ledger::Ledger, lending::Lender, poll::Respondent};
use crate::{
    algorithm::{LinkIndex, Share},
    model::{Id, Invalid, Path, Within},
    protocol::{Grant, PathGrant, PathRate, Time},
};

/// A grant stays as it is while it lies within a band below its target. None stays above its target,
/// where many small excesses could keep a newcomer out.
///
/// The band widens with the number of leases, since in a crowd every join moves every target a little.
const BAND: (f64, f64) = (1e-3, 2e-2);
const BAND_PER_LEASE: f64 = 1e-5;
/// Once the targets of so few leases rest, only rounding is let pass.
const FEW: usize = 256;
const EXACT: f64 = 1e-9;
const CRUMB: f64 = 1e-6;
/// Further unacknowledged cuts on a path are merged, which only ever overstates its use.
const MAX_CUTS: usize = 4;

pub(super) struct Holder {
    pub source: Id,
    /// That of its source, unless it is displaced.
    pub slot: Option<usize>,
    pub principal: Option<Id>,
    pub term: Duration,
    pub expires: Time,
    /// When its timer is set for. Renewals leave the timer alone, so it may be early.
    pub timer: Time,
    /// It was granted rates by an earlier server, and has not yet said which.
    pub absent: bool,
    /// Someone is listening for pushed grants.
    pub watched: bool,
    /// It is among the operator's `waiting`.
    pub is_waiting: bool,
    pub used_rate: Option<f64>,
    pub report_sequence: u64,
    pub terms_sequence: u64,
    pub respondent: Respondent,
    pub lender: Lender,

    /// The source's paths in order, and after them former paths that may still be in use.
    lanes: Vec<Lane>,
    current: usize,
    /// The last grant no longer describes the lanes.
    outdated: bool,
    revision: u64,
    price: f64,
    floor: f64,
    blocked: bool,
    raise_pending: bool,
    lending: bool,
}

struct Lane {
    path: Path,
    route: Box<[LinkIndex]>,
    granted: f64,
    price: f64,
    /// Oldest and highest first.
    cuts: Vec<Cut>,
    /// This lane's terms in the `held` and `used` sums of its links.
    held: f64,
    used: f64,
}

/// The client may be using `from` until it acknowledges `revision`.
struct Cut {
    from: f64,
    revision: u64,
    made: Time,
}

/// What the allocator wants a holder to have.
pub(super) struct Target<'a> {
    pub share: Share<'a>,
    pub link_prices: &'a [f64],
    pub max_rate: Option<f64>,
    pub lending: bool,
}

/// How near to their targets grants are kept, as shares of a source's rate.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    pub band: f64,
    is_exact: bool,
}

impl Precision {
    pub fn new(leases: usize, at_rest: bool) -> Self {
        Self {
            band: (BAND_PER_LEASE * leases as f64).clamp(BAND.0, BAND.1),
            is_exact: at_rest && leases <= FEW,
        }
    }

    pub fn tolerance(self) -> f64 {
        if self.is_exact { EXACT } else { self.band }
    }
}

impl Holder {
    pub fn new(source: Id, principal: Option<Id>, term: Duration, now: Time) -> Self {
        Self {
            source,
            slot: None,
            principal,
            term,
            expires: now + term,
            timer: now + term,
            absent: false,
            watched: false,
            is_waiting: false,
            used_rate: None,
            report_sequence: 0,
            terms_sequence: 0,
            respondent: Respondent::default(),
            lender: Lender::default(),
            lanes: Vec::new(),
            current: 0,
            outdated: true,
            revision: 0,
            price: 0.0,
            floor: 0.0,
            blocked: false,
            raise_pending: false,
            lending: false,
        }
    }

    /// Every path on which the client may have a rate.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.lanes.iter().map(|lane| &lane.path)
    }

    pub fn grant(&self, valid_for: Duration) -> Grant {
        let paths = self.lanes[..self.current].iter().map(|lane| PathGrant {
            links: lane.path.clone(),
            rate: lane.granted,
            price: lane.price,
        });
        let Self { revision, price, floor, blocked, raise_pending, lending, .. } = *self;
        Grant {
            revision,
            paths: paths.collect(),
            price,
            floor,
            blocked,
            raise_pending,
            lending,
            valid_for,
            question: None,
        }
    }

    pub fn rates(&self) -> impl Iterator<Item = f64> {
        self.lanes[..self.current].iter().map(|lane| lane.granted)
    }

    pub fn has_ignored_a_cut(&self, now: Time) -> bool {
        self.lanes.iter().flat_map(|lane| &lane.cuts).any(|cut| cut.made + self.term <= now)
    }

    /// The position of the lane on `path`, which is opened if there is none.
    pub fn open_lane(&mut self, path: &Path, ledger: &mut Ledger) -> usize {
        self.lanes.iter().position(|lane| lane.path == *path).unwrap_or_else(|| {
            let route: Box<_> = path.iter().map(|link| ledger.open(link)).collect();
            ledger.along(&route, |account| {
                account.lanes += 1;
                account.absent += usize::from(self.absent);
            });
            let (granted, price, cuts, held, used) = Default::default();
            self.lanes.reserve_exact(1);
            self.lanes.push(Lane { path: path.clone(), route, granted, price, cuts, held, used });
            self.lanes.len() - 1
        })
    }

    /// Makes `paths` the ones that grants are for.
    pub fn follow(&mut self, slot: usize, paths: &[Path], ledger: &mut Ledger) {
        for (nth, path) in paths.iter().enumerate() {
            let position = self.open_lane(path, ledger);
            self.lanes.swap(nth, position);
        }
        (self.slot, self.current) = (Some(slot), paths.len());
        self.outdated = true;
    }

    /// Closes the lanes on former paths that are out of use, and says whether there were any.
    pub fn close_idle_lanes(&mut self, ledger: &mut Ledger) -> bool {
        let idle = self.lanes.extract_if(self.current.., |lane| lane.held == 0.0);
        idle.map(|lane| lane.close(false, ledger)).count() > 0
    }

    pub fn close(self, ledger: &mut Ledger) {
        ledger.absent_holders -= usize::from(self.absent);
        self.lanes.into_iter().for_each(|lane| lane.close(self.absent, ledger));
    }

    pub fn mark_absent(&mut self, ledger: &mut Ledger) {
        self.absent = true;
        ledger.absent_holders += 1;
        self.lanes.iter().for_each(|lane| ledger.along(&lane.route, |account| account.absent += 1));
    }

    /// Takes an absent client's word for what it holds.
    pub fn resume(&mut self, holding: &[PathRate], ledger: &mut Ledger) -> Result<(), Invalid> {
        let unknown = |PathRate { links: path, rate }: &PathRate| {
            *rate > 0.0 && !self.paths().any(|p| p == path)
        };
        if let Some(index) = holding.iter().position(unknown) {
            let invalid = Invalid::new("this lease was never granted a rate on this path");
            return Err(invalid).item(index).within("paths").within("holding");
        }
        for lane in &mut self.lanes {
            lane.granted =
                holding.iter().find(|held| held.links == lane.path).map_or(0.0, |held| held.rate);
            ledger.along(&lane.route, |account| account.absent -= 1);
        }
        ledger.absent_holders -= 1;
        (self.absent, self.outdated, self.respondent) = (false, true, Respondent::default());
        self.post(ledger);
        Ok(())
    }

    /// Forgets the rates of grants before `revision`, and says whether that freed anything.
    pub fn acknowledge(&mut self, revision: u64, ledger: &mut Ledger) -> bool {
        let cuts = self.lanes.iter_mut().map(|lane| &mut lane.cuts);
        let ended: usize =
            cuts.map(|cuts| cuts.extract_if(.., |c| c.revision <= revision).count()).sum();
        self.post(ledger);
        ended > 0
    }

    /// Brings the ledger up to date with the lanes.
    fn post(&mut self, ledger: &mut Ledger) {
        let total: f64 = self.rates().sum();
        let fill = self.used_rate.filter(|&used| used < total).map_or(1.0, |used| used / total);
        self.lanes.iter_mut().for_each(|lane| lane.post(fill, ledger));
    }

    /// Makes a new grant, numbered `revision`, unless the last one is near enough to the target or
    /// nothing can be done about it yet. With no target, rates stay as they are.
    pub fn pursue(
        &mut self,
        target: Option<&Target<'_>>,
        precision: Precision,
        ledger: &mut Ledger,
        revision: u64,
        now: Time,
    ) -> bool {
        if !self.outdated
            && !target.is_some_and(|target| self.can_improve(target, precision, ledger))
        {
            return false;
        }
        for (nth, lane) in self.lanes.iter_mut().enumerate() {
            match target {
                _ if nth >= self.current => lane.set(0.0, revision, now),
                Some(target) => {
                    lane.set(lane.reach(target.aim(nth, precision), ledger), revision, now);
                    lane.price = lane.route.iter().map(|&l| target.link_prices[l as usize]).sum();
                }
                None => {}
            }
            // At once, because the next lane may cross the same links.
            lane.post(1.0, ledger);
        }
        self.post(ledger);
        self.raise_pending = target.is_none_or(|target| self.is_short(target, precision.band));
        if let Some(Target { share, lending, .. }) = target {
            (self.price, self.floor) = (share.price, share.floor);
            (self.blocked, self.lending) = (share.blocked, *lending);
        }
        (self.revision, self.outdated) = (revision, false);
        true
    }

    /// Its rate, if it has one path and is owed nothing.
    pub fn content_with(&self) -> Option<f64> {
        (self.current == 1 && !self.raise_pending).then(|| self.lanes[0].granted)
    }

    fn can_improve(&self, target: &Target<'_>, precision: Precision, ledger: &Ledger) -> bool {
        let (share, total) = (&target.share, target.total());
        let slack = precision.tolerance() * total;
        let moves = |(lane, &rate): (&Lane, &f64)| {
            let can_rise = || lane.reach(rate, ledger) - lane.granted > slack / 4.0;
            lane.granted - rate > EXACT * total || (rate - lane.granted > slack && can_rise())
        };
        self.lanes.iter().zip(share.rates).any(moves)
            || (self.price - share.price).abs() > precision.tolerance() * share.price
            || (self.floor, self.blocked, self.lending)
                != (share.floor, share.blocked, target.lending)
            || self.raise_pending != self.is_short(target, precision.band)
    }

    pub fn is_short(&self, target: &Target<'_>, band: f64) -> bool {
        let slack = band * target.total();
        self.rates().zip(target.share.rates).any(|(granted, rate)| rate - granted > slack)
    }
}

impl Target<'_> {
    fn total(&self) -> f64 {
        self.share.rates.iter().sum()
    }

    /// The middle of the band, so that a target can move either way before a new grant is due.
    /// One that sits on the source's own cap is not moving.
    fn aim(&self, nth: usize, precision: Precision) -> f64 {
        let (rate, floor) = (self.share.rates[nth], if nth == 0 { self.share.floor } else { 0.0 });
        let is_still = precision.is_exact || self.max_rate == Some(rate);
        if is_still { rate } else { rate - (rate - floor) * precision.band / 2.0 }
    }
}

impl Lane {
    /// As much of `aim` as can be granted now. A crumb of room is not worth a grant.
    fn reach(&self, aim: f64, ledger: &Ledger) -> f64 {
        let free = ledger.free_along(&self.route);
        aim.min(if self.held == 0.0 && free < CRUMB * aim { 0.0 } else { self.held + free })
    }

    fn set(&mut self, rate: f64, revision: u64, now: Time) {
        if rate < self.granted {
            match self.cuts.get_mut(MAX_CUTS - 1) {
                Some(last) => last.revision = revision,
                None => {
                    self.cuts.reserve_exact(1);
                    self.cuts.push(Cut { from: self.granted, revision, made: now });
                }
            }
        }
        self.granted = rate;
        self.cuts.retain(|cut| cut.from > rate);
    }

    fn post(&mut self, fill: f64, ledger: &mut Ledger) {
        let held = self.cuts.first().map_or(self.granted, |cut| cut.from);
        let used = fill * self.granted;
        if (held, used) != (self.held, self.used) {
            ledger.along(&self.route, |account| {
                account.held.replace(self.held, held);
                account.used.replace(self.used, used);
            });
            (self.held, self.used) = (held, used);
        }
    }

    fn close(self, absent: bool, ledger: &mut Ledger) {
        ledger.along(&self.route, |account| {
            account.held.replace(self.held, 0.0);
            account.used.replace(self.used, 0.0);
            account.lanes -= 1;
            account.absent -= usize::from(absent);
        });
        self.route.iter().for_each(|&slot| ledger.close_if_unused(slot));
    }
}
