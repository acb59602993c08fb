//! Striking one fleet with a fault, timing its recovery, and mending it.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    thread::sleep,
    time::{Duration, Instant},
};

use rustix::process::Signal;

use crate::{
    clients::Clients,
    fault::Fault,
    fleet::await_guarantors,
    judge::{Outcome, judge},
    network::{BOTH_DATABASES, CLIENTS, SERVERS},
    site::{Site, addresses},
    workload::{CAPACITY, groups, network_file},
};

const VISITOR_PERIOD: Duration = Duration::from_secs(1);
/// A new owner's revisions are ten billion higher, so they pass this many more than the old owner's.
const SUCCESSION: u64 = 1_000_000_000;

pub struct Drill {
    clients: Clients,
    site: Site,
    /// The capacity of the spare link, as last acknowledged.
    spare: usize,
    /// The file's groups. There are none until both servers have been upgraded.
    groups: String,
    /// When the present fault began.
    struck: Instant,
    /// The newest revision that a client had then.
    revision: u64,
}

impl Drill {
    pub fn start(released: &Path) -> Self {
        let (clients, site) = (Clients::new(), Site::start(released));
        site.apply(&network_file(CAPACITY, 1));
        clients.join(addresses(), VISITOR_PERIOD);
        Self { clients, site, spare: 1, groups: String::new(), struck: Instant::now(), revision: 0 }
    }

    /// The fleet must not be struck again after a breach.
    pub fn strike(&mut self, fault: Fault) -> Outcome {
        // The harness panics when it gives up waiting. The clients' records still count.
        let recovery = catch_unwind(AssertUnwindSafe(|| self.inflict_and_mend(fault))).ok();
        judge(&self.clients, &mut self.site, self.spare, recovery)
    }

    fn inflict_and_mend(&mut self, fault: Fault) -> Duration {
        let recovery = self.inflict(fault);
        self.site.network.mend();
        // What the fault set off has time to show, and the next comes at any point of a lease.
        sleep(Duration::from_millis(fastrand::u64(500..2000)));
        if !self.site.has_lost_a_server() {
            await_guarantors(&self.site.postgres, 2);
        }
        recovery
    }

    /// Returns the time until every resident had a new grant: from another owner, if one was due.
    fn inflict(&mut self, fault: Fault) -> Duration {
        match fault {
            Fault::Kill => self.end_the_owner(Site::kill),
            Fault::Shutdown => self.end_the_owner(Site::shut_down),
            Fault::KillOther => self.kill_the_other(),
            Fault::Freeze => self.freeze(),
            Fault::Stall => self.stall(),
            Fault::ShortOutage => self.crash_postgres(3),
            Fault::LongOutage => self.crash_postgres(20),
            Fault::FiveMinuteOutage => self.crash_postgres(300),
            Fault::Promotion => self.promote_a_synchronous_replica(),
            Fault::LaggingPromotion => self.promote_a_lagging_replica(),
            Fault::SilentOutage => self.cut_both_servers_from(BOTH_DATABASES),
            Fault::CutFromDatabase
            | Fault::CutFromDatabaseOneWay
            | Fault::CutFromFleet
            | Fault::CutFromAll => {
                self.partition(fault);
                self.await_successor()
            }
            Fault::CutFromServer | Fault::CutFromServerOneWay => {
                self.partition(fault);
                wait(4);
                self.await_grants()
            }
            Fault::CutFromClients | Fault::CutFromClientsOneWay => {
                self.partition(fault);
                // Grants that were already on their way do not count.
                wait(1);
                self.await_grants()
            }
            Fault::Upgrade => self.upgrade(),
            Fault::Oversell => {
                self.begin();
                self.apply(2.0 * CAPACITY);
                self.await_grants()
            }
            Fault::Blackout => self.cut_both_servers_from(CLIENTS),
            Fault::Vanish => {
                let owner = self.begin();
                self.site.servers[1 - owner].signal(Signal::KILL);
                self.await_grants()
            }
        }
    }

    fn end_the_owner(&mut self, end: fn(&mut Site, usize)) -> Duration {
        let owner = self.begin();
        end(&mut self.site, owner);
        let recovery = self.await_successor();
        self.site.restart(owner);
        recovery
    }

    fn kill_the_other(&mut self) -> Duration {
        let other = 1 - self.begin();
        self.site.kill(other);
        let recovery = self.await_grants();
        self.site.restart(other);
        recovery
    }

    fn freeze(&mut self) -> Duration {
        let owner = self.begin();
        self.site.servers[owner].signal(Signal::STOP);
        let recovery = self.await_successor();
        self.site.servers[owner].signal(Signal::CONT);
        recovery
    }

    fn stall(&mut self) -> Duration {
        let owner = self.begin();
        self.site.servers[owner].signal(Signal::STOP);
        wait(1);
        self.site.servers[owner].signal(Signal::CONT);
        self.await_grants()
    }

    fn crash_postgres(&mut self, seconds: u64) -> Duration {
        self.begin();
        self.site.postgres.crash();
        wait(seconds);
        self.site.postgres.resume();
        self.await_grants()
    }

    fn promote_a_synchronous_replica(&mut self) -> Duration {
        let replica = self.site.start_replica();
        self.site.make_replica_synchronous();
        self.begin();
        self.site.postgres.crash();
        self.site.promote(replica);
        self.await_grants()
    }

    fn promote_a_lagging_replica(&mut self) -> Duration {
        let replica = self.site.start_replica();
        replica.crash();
        self.begin();
        self.site.postgres.crash();
        replica.resume();
        self.site.promote(replica);
        self.await_grants()
    }

    fn partition(&mut self, fault: Fault) {
        let nth = self.begin();
        let (owner, other) = (SERVERS[nth], SERVERS[1 - nth]);
        let unreachable: &[&str] = match fault {
            Fault::CutFromDatabase | Fault::CutFromDatabaseOneWay => &[BOTH_DATABASES],
            Fault::CutFromServer | Fault::CutFromServerOneWay => &[other],
            Fault::CutFromClients | Fault::CutFromClientsOneWay => &[CLIENTS],
            Fault::CutFromFleet => &[BOTH_DATABASES, other],
            _ => &[BOTH_DATABASES, other, CLIENTS],
        };
        let is_one_way = matches!(
            fault,
            Fault::CutFromDatabaseOneWay | Fault::CutFromServerOneWay | Fault::CutFromClientsOneWay
        );
        for address in unreachable {
            match is_one_way.then(fastrand::bool) {
                None => self.site.network.cut(owner, address),
                Some(true) => self.site.network.cut_one_way(owner, address),
                Some(false) => self.site.network.cut_one_way(address, owner),
            }
        }
    }

    /// It lasts for longer than a lease.
    fn cut_both_servers_from(&mut self, address: &str) -> Duration {
        self.begin();
        SERVERS.iter().for_each(|server| self.site.network.cut(server, address));
        wait(12);
        self.site.network.mend();
        self.await_grants()
    }

    /// Replaces each server in turn, and returns the longer of the two recoveries.
    fn upgrade(&mut self) -> Duration {
        self.begin();
        let first = fastrand::usize(..2);
        let replace = |nth| {
            let is_owner = self.site.owner() == nth;
            self.start_the_clock();
            self.site.shut_down(nth);
            let recovery = if is_owner { self.await_successor() } else { self.await_grants() };
            self.site.restart(nth);
            // The two releases serve side by side.
            wait(3);
            recovery
        };
        let [one, other] = [first, 1 - first].map(replace);
        self.groups = groups();
        self.apply(CAPACITY);
        one.max(other)
    }

    /// Makes a change for the fault to endanger, starts the clock, and returns the owner.
    fn begin(&mut self) -> usize {
        let owner = self.site.owner();
        self.spare += 1;
        self.apply(CAPACITY);
        self.start_the_clock();
        owner
    }

    fn apply(&self, capacity: f64) {
        self.site.apply(&(network_file(capacity, self.spare) + &self.groups));
    }

    fn start_the_clock(&mut self) {
        (self.struck, self.revision) = (Instant::now(), self.clients.newest_revision());
    }

    fn await_successor(&self) -> Duration {
        self.clients.await_grants_above(self.revision + SUCCESSION);
        self.struck.elapsed()
    }

    fn await_grants(&self) -> Duration {
        self.clients.await_grants_above(self.clients.newest_revision());
        self.struck.elapsed()
    }
}

fn wait(seconds: u64) {
    sleep(Duration::from_secs(seconds));
}
