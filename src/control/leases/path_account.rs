//! One path of one lease: the rate granted on it, and the higher rates that may still be in use.

use super::{
    charges::{Charges, Transition},
    ledger::{Account, Ledger, Usage},
};
use crate::{
    algorithm::{LinkIndex, Tree},
    control::{registry::Registry, tariff::Tariff, terms::Route},
    model::{Id, Path, Source, Uses},
    protocol::{PathGrant, Time},
};

/// A path that has no rate yet gets none while there is room for less than this share of its target.
const MIN_FIRST_GRANT: f64 = 1e-6;
/// Further unacknowledged cuts on a path are merged, which can only overstate its use.
const MAX_CUTS: usize = 4;

pub(super) struct PathAccount {
    path: Path,
    route: Route,
    granted: f64,
    price: f64,
    /// The cuts that the client has not acknowledged. The first is the oldest, and from the highest rate.
    cuts: Vec<Cut>,
    /// The rates that the ledger counts for this path.
    posted: Usage,
    /// It is `None` while those count once on each link, and nowhere else.
    charges: Option<Box<Charges>>,
}

/// The client may be using the rate `from` until it acknowledges `revision`.
struct Cut {
    from: f64,
    revision: u64,
    made: Time,
}

impl PathAccount {
    pub fn open(path: &Path, ledger: &mut Ledger, registry: &mut Registry) -> Self {
        let route = registry.pin(path);
        ledger.open(&route);
        Self {
            path: path.clone(),
            route,
            granted: 0.0,
            price: 0.0,
            cuts: Vec::new(),
            posted: Usage::default(),
            charges: None,
        }
    }

    pub fn close(self, ledger: &mut Ledger, registry: &mut Registry) {
        self.withdraw(ledger);
        registry.unpin(&self.route);
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn route(&self) -> &[LinkIndex] {
        &self.route
    }

    pub fn granted(&self) -> f64 {
        self.granted
    }

    pub fn grant(&self) -> PathGrant {
        let uses = self.charges.as_ref().map_or(Uses::NONE, |charges| &charges.tariff().uses);
        let uses = uses.only(|link| self.path.contains(link));
        PathGrant { links: self.path.clone(), rate: self.granted, price: self.price, uses }
    }

    /// The groups that its rate is counted in.
    pub fn groups(&self) -> &[Id] {
        self.charges.as_ref().map_or(&[], |charges| &charges.tariff().groups)
    }

    fn transition(&self) -> Option<Transition> {
        self.charges.as_ref()?.transition()
    }

    /// Whether the client cannot be sending anything on this path.
    pub fn is_idle(&self) -> bool {
        self.posted.held == 0.0 && self.transition().is_none()
    }

    pub fn oldest_cut(&self) -> Option<Time> {
        self.transition().map(|it| it.since).or(self.cuts.first().map(|cut| cut.made))
    }

    /// Whether its grants are made under the tariff of this source.
    pub fn has_tariff_of(&self, source: &Source) -> bool {
        match &self.charges {
            Some(charges) => charges.tariff().is_of(source),
            None => Tariff::default().is_of(source),
        }
    }

    /// Whether the client may be using this path under another tariff than this source's.
    pub fn lags_behind(&self, source: &Source) -> bool {
        self.transition().is_some() || !(self.is_idle() || self.has_tariff_of(source))
    }

    /// Makes further grants under another tariff, from the one numbered `revision`. The rate is 0 until it is
    /// set, and what the client may be using stays counted until it acknowledges that grant.
    pub fn set_tariff(
        &mut self,
        tariff: Tariff,
        tree: &Tree,
        ledger: &mut Ledger,
        revision: u64,
        now: Time,
    ) {
        let mut former = Vec::new();
        self.each_load(self.posted, |account, load| former.push((account, load.held)));
        let mut charges = Charges::new(tariff, &self.path, &self.route, tree);
        charges
            .carry_over(former, Transition { revision, since: self.oldest_cut().unwrap_or(now) });
        self.withdraw(ledger);
        (self.granted, self.posted, self.cuts) = (0.0, Usage::default(), Vec::new());
        self.deposit(charges, ledger);
    }

    /// As much of the rate `aim` as can be granted now.
    pub fn grantable(&self, aim: f64, ledger: &Ledger, registry: &Registry) -> f64 {
        let free = match &self.charges {
            Some(charges) => charges.headroom(self.posted.held, ledger, registry),
            None => {
                let links =
                    self.route.iter().map(|&link| ledger.free_on(Account::Link(link), registry));
                links.fold(f64::INFINITY, f64::min)
            }
        };
        let is_negligible = self.is_idle() && free < MIN_FIRST_GRANT * aim;
        aim.min(if is_negligible { 0.0 } else { self.posted.held + free })
    }

    /// Grants a rate in the grant numbered `revision`. If that is a cut, the former rate stays counted.
    pub fn set_rate(&mut self, rate: f64, revision: u64, now: Time) {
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

    /// Takes the rate that an earlier server granted.
    pub fn resume(&mut self, rate: f64) {
        self.granted = rate;
    }

    /// Lowers the rate with no cut, since the client has lowered it already.
    pub fn give_up(&mut self, kept: f64) {
        self.granted = self.granted.min(kept);
    }

    pub fn set_price(&mut self, price: f64) {
        self.price = price;
    }

    /// Forgets the cuts up to `revision`, and returns how many there were.
    pub fn acknowledge(&mut self, revision: u64, ledger: &mut Ledger) -> usize {
        let ends_transition = self.transition().is_some_and(|it| it.revision <= revision);
        if ends_transition {
            self.withdraw(ledger);
            if let Some(mut charges) = self.charges.take() {
                charges.end_transition();
                self.deposit(*charges, ledger);
            }
        }
        usize::from(ends_transition)
            + self.cuts.extract_if(.., |cut| cut.revision <= revision).count()
    }

    /// Brings the ledger up to date. `fill` is the share of its grant that the client is using.
    pub fn post(&mut self, fill: f64, ledger: &mut Ledger) {
        let held = self.cuts.first().map_or(self.granted, |cut| cut.from);
        let usage = Usage { held, used: fill * self.granted };
        let former = std::mem::replace(&mut self.posted, usage);
        match &self.charges {
            _ if usage == former => {}
            Some(charges) => {
                let loads = charges.loads(former).zip(charges.loads(usage));
                loads.for_each(|((account, old), (_, new))| ledger.post(account, old, new));
            }
            None => self.each_load(usage, |account, new| ledger.post(account, former, new)),
        }
    }

    pub fn count_use(&self, volume: f64, ledger: &mut Ledger) {
        let volume = Usage { held: 0.0, used: volume };
        self.each_load(volume, |account, load| ledger.count_use(account, load.used));
    }

    /// Visits each account with what these rates put in it.
    fn each_load(&self, rates: Usage, mut visit: impl FnMut(Account, Usage)) {
        match &self.charges {
            Some(charges) => charges.loads(rates).for_each(|(account, load)| visit(account, load)),
            None => self.route.iter().for_each(|&link| visit(Account::Link(link), rates)),
        }
    }

    /// Takes all that this path counts for out of the ledger.
    fn withdraw(&self, ledger: &mut Ledger) {
        self.each_load(self.posted, |account, load| ledger.post(account, load, Usage::default()));
    }

    /// Puts it back in, under these charges.
    fn deposit(&mut self, charges: Charges, ledger: &mut Ledger) {
        let is_plain = charges.tariff().is_plain() && charges.transition().is_none();
        self.charges = (!is_plain).then(|| charges.into());
        self.each_load(self.posted, |account, load| ledger.post(account, Usage::default(), load));
    }
}
