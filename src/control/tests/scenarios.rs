//! One story at a time, with a perfect network.

use std::{collections::BTreeMap, time::Duration};

use super::{Disk, TERM};
use crate::{
    algorithm::tests::assert_near,
    control::{Allocator, Change, Difference, LinkView, LoadReport, Operator, Phase, Refusal},
    formats::read_network,
    model::{Id, Link, Source, Utility},
    protocol::{Answer, Claim, Grant, Tenancy, Time},
};

const TWO_LINKS: &str = "links = [{ id = 'a', capacity = 1 }, { id = 'b', capacity = 1 }]";
const SECOND: Duration = Duration::from_secs(1);

struct Bench {
    operator: Operator,
    allocator: Allocator,
    disk: Disk,
    /// By lease.
    clients: BTreeMap<&'static str, Tenancy>,
    now: Time,
}

fn source(id: &'static str, path: &[&str]) -> Source {
    let (paths, utility) = (vec![Source::parse_path(path).unwrap()], Utility::default());
    Source { id: Id::fixed(id), paths, ends: None, utility, min_rate: 0.0, max_rate: None }
}

impl Bench {
    fn new(file: &str) -> Self {
        let mut disk = Disk::default();
        let (operator, allocator) = Operator::take_over(disk.take_over(), TERM, Time::ZERO);
        let mut bench =
            Self { operator, allocator, disk, clients: BTreeMap::new(), now: Time::ZERO };
        bench.apply(file).unwrap();
        bench
    }

    fn change(&mut self, change: &Change) -> Result<Difference, Refusal> {
        let mut batch = self.operator.begin();
        let planned = self.operator.plan(&mut batch, change);
        self.disk.write(&batch);
        self.operator.commit(batch, self.now);
        self.pass(Duration::ZERO);
        planned
    }

    fn apply(&mut self, file: &str) -> Result<Difference, Refusal> {
        self.change(&Change::Apply {
            network: read_network(file.as_bytes()).unwrap(),
            dry_run: false,
        })
    }

    fn claim(&mut self, lease: &'static str, claim: Claim) -> Result<(), Refusal> {
        let mut client =
            self.clients.remove(lease).unwrap_or_else(|| Tenancy::new(Id::fixed(lease)));
        let registration = client.registration(claim, false);
        self.change(&Change::Register(registration.clone()))?;
        client.answered(
            self.operator.registered(&registration.lease, registration.sequence, self.now)?,
            self.now,
            self.now,
        );
        self.clients.insert(lease, client);
        Ok(())
    }

    fn join(&mut self, id: &'static str, path: &[&str]) {
        self.claim(id, Claim::Own(source(id, path))).unwrap();
    }

    /// Reports without applying the grant that comes back.
    fn ask(&mut self, lease: &str) -> Result<Answer, Refusal> {
        let client = self.clients.get_mut(lease).unwrap();
        let answer = self.operator.report(&client.report(None), self.now)?;
        client.answered(answer.clone(), self.now, self.now);
        Ok(answer)
    }

    /// Reports, obeys and acknowledges, and returns the rate.
    fn renew(&mut self, lease: &str) -> f64 {
        self.ask(lease).unwrap();
        self.clients.get_mut(lease).unwrap().applied(u64::MAX);
        self.ask(lease).unwrap();
        self.clients[lease].grant(self.now).map_or(0.0, Grant::rate)
    }

    fn rates<const N: usize>(&mut self, leases: [&str; N]) -> [f64; N] {
        leases.iter().for_each(|lease| _ = self.renew(lease));
        leases.map(|lease| self.renew(lease))
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.operator.settle(self.now);
        while self.operator.needs_allocator() {
            let allocation = self.allocator.step(self.operator.take_roster());
            self.operator.allocated(allocation);
        }
    }

    fn crash(&mut self) {
        self.disk.checkpoint = self.operator.allocation().checkpoint();
        (self.operator, self.allocator) =
            Operator::take_over(self.disk.take_over(), TERM, self.now);
    }

    fn link(&self, id: &'static str) -> LinkView {
        self.operator.link(&Id::fixed(id)).unwrap()
    }

    fn add_agent(&mut self, link: &'static str, agent: &'static str, capacity: f64) {
        let (link, agent) = (Link::new(Id::fixed(link), capacity), Id::fixed(agent));
        self.change(&Change::RegisterLink { link, agent }).unwrap();
    }

    fn report_load(
        &mut self,
        sequence: u64,
        capacity: Option<f64>,
        load: Option<f64>,
    ) -> Result<(), Refusal> {
        let (link, agent) = (Id::fixed("a"), Id::fixed("agent"));
        self.operator.report_load(&LoadReport { link, agent, sequence, capacity, load }, self.now)
    }
}

fn three_clients() -> Bench {
    let mut bench = Bench::new(TWO_LINKS);
    bench.join("long", &["a", "b"]);
    bench.join("left", &["a"]);
    bench.join("right", &["b"]);
    assert_near(
        &bench.rates(["long", "left", "right"]),
        &[1.0 / 3.0, 2.0 / 3.0, 2.0 / 3.0],
        1e-4,
        0.0,
    );
    bench
}

#[test]
fn a_raise_waits_for_the_cut_that_makes_room_for_it() {
    let mut bench = Bench::new(TWO_LINKS);
    bench.join("first", &["a"]);
    assert_near(&bench.rates(["first"]), &[1.0], 1e-9, 0.0);
    bench.join("second", &["a"]);
    bench.ask("first").unwrap();
    assert!(bench.renew("second") < 1e-9);
    assert!(bench.clients["second"].grant(bench.now).unwrap().raise_pending);
    assert_near(&bench.rates(["first", "second"]), &[0.5, 0.5], 1e-4, 0.0);
}

#[test]
fn a_client_that_ignores_a_cut_for_a_whole_lease_is_not_renewed() {
    let mut bench = Bench::new(TWO_LINKS);
    bench.join("deaf", &["a"]);
    bench.renew("deaf");
    bench.join("patient", &["a"]);
    for second in 0..19 {
        let Ok(Answer::Grant(grant)) = bench.ask("deaf") else { panic!("lost at {second}") };
        assert_eq!(grant.valid_for.is_zero(), second >= 10);
        assert!(bench.renew("patient") < 1e-9);
        bench.pass(SECOND);
    }
    assert_eq!(bench.ask("deaf"), Err(Refusal::NoLease));
    assert_near(&bench.rates(["patient"]), &[1.0], 1e-4, 0.0);
}

#[test]
fn a_displaced_holder_is_told_and_counted_until_it_lets_go() {
    let mut bench = Bench::new(TWO_LINKS);
    bench.claim("old", Claim::Own(source("job", &["a"]))).unwrap();
    bench.renew("old");
    bench.claim("new", Claim::Own(source("job", &["a"]))).unwrap();
    assert!(matches!(bench.ask("old"), Err(Refusal::Displaced { .. })));
    assert!(bench.renew("new") < 1e-9);
    bench.operator.release(&Id::fixed("old"));
    assert_near(&bench.rates(["new"]), &[1.0], 1e-4, 0.0);
}

#[test]
fn after_a_crash_clients_keep_their_rates_and_raises_wait_for_the_absent() {
    let mut bench = three_clients();
    let before = bench.operator.revision();
    bench.crash();
    assert!(bench.operator.revision() > before);
    assert!(bench.operator.allocation().trace[0].gap < 1e-6, "the start is the old optimum");
    assert_near(&[bench.link("a").price], &[1.5], 1e-4, 0.0);

    // `right` never comes back, so link b is frozen for a lease. Link a is not.
    assert_near(&bench.rates(["long", "left"]), &[1.0 / 3.0, 2.0 / 3.0], 1e-4, 0.0);
    assert!(!bench.link("a").raises_frozen && bench.link("b").raises_frozen);
    bench.join("new", &["b"]);
    bench.pass(9 * SECOND);
    assert_eq!(bench.rates(["long", "left", "new"])[2], 0.0);
    bench.pass(SECOND);
    assert_near(
        &bench.rates(["long", "left", "new"]),
        &[1.0 / 3.0, 2.0 / 3.0, 2.0 / 3.0],
        1e-4,
        0.0,
    );
}

#[test]
fn a_restored_link_gives_rates_back_as_fast_as_a_new_one() {
    let file = |capacity: f64| {
        format!(
            "links = [{{ id = 'a', capacity = {capacity} }}, {{ id = 'b', capacity = 1 }}]
            sources = [
              {{ id = 'long', paths = [['a', 'b']] }},
              {{ id = 'left', paths = [['a']] }},
              {{ id = 'right', paths = [['b']] }},
            ]"
        )
    };
    let rounds = |bench: &Bench| bench.operator.status().progress.rounds;
    let mut new = Bench::new(
        "links = [{ id = 'b', capacity = 1 }]\nsources = [{ id = 'right', paths = [['b']] }]",
    );
    new.apply(&file(1.0)).unwrap();

    for outage in [0.0, 1e-9] {
        let mut bench = Bench::new(&file(1.0));
        bench.apply(&file(outage)).unwrap();
        assert_eq!(
            bench.operator.sources_after("").filter(|s| s.blocked).count() == 2,
            outage == 0.0
        );
        bench.apply(&file(1.0)).unwrap();
        let rates: Vec<_> = bench.operator.sources_after("").map(|s| s.path_rates[0]).collect();
        assert_near(&rates, &[2.0 / 3.0, 1.0 / 3.0, 2.0 / 3.0], 1e-4, 0.0);
        assert!(rounds(&bench) <= rounds(&new) + 4, "{} against {}", rounds(&bench), rounds(&new));
    }
}

#[test]
fn a_capacity_cut_shows_as_overcommitted_and_shrinks_floors() {
    let mut bench = Bench::new(TWO_LINKS);
    let floored = |id, min_rate| Claim::Own(Source { min_rate, ..source(id, &["b", "a"]) });
    bench.claim("x", floored("x", 0.6)).unwrap();
    bench.claim("y", floored("y", 0.2)).unwrap();
    let refusal = bench.claim("z", floored("z", 0.3)).unwrap_err();
    assert!(matches!(refusal, Refusal::FloorDoesNotFit { link, .. } if &*link == "b"));
    assert_near(&bench.rates(["x", "y"]), &[0.6, 0.4], 1e-4, 0.0);

    bench.apply(&TWO_LINKS.replacen('1', "0.4", 1)).unwrap();
    assert!(bench.link("a").overcommitted && bench.link("a").floors_shrunk);
    assert_near(&bench.rates(["x", "y"]), &[0.3, 0.1], 1e-9, 0.0);
    assert!(!bench.link("a").overcommitted);
}

#[test]
fn floors_in_one_batch_are_counted_together() {
    let mut bench = Bench::new(TWO_LINKS);
    let mut batch = bench.operator.begin();
    let planned = ["x", "y"].map(|id| {
        let claim = Claim::Own(Source { min_rate: 0.6, ..source(id, &["a"]) });
        let change = Change::Register(Tenancy::new(Id::fixed(id)).registration(claim, false));
        assert!(batch.admits(&change));
        bench.operator.plan(&mut batch, &change).is_ok()
    });
    assert_eq!(planned, [true, false]);
}

#[test]
fn a_refused_apply_changes_nothing() {
    let mut bench = three_clients();
    let (rows, revision) = (format!("{:?}", bench.disk.rows), bench.operator.revision());
    let refusal = bench.apply("unit = 'B/s'\nlinks = [{ id = 'a', capacity = 5 }]").unwrap_err();
    assert!(matches!(refusal, Refusal::LinkInUse { link, .. } if &*link == "b"));
    assert_eq!((format!("{:?}", bench.disk.rows), bench.operator.revision()), (rows, revision));
}

#[test]
fn a_standing_source_is_leased_by_id_and_outlives_its_holder() {
    let file =
        format!("{TWO_LINKS}\nsources = [{{ id = 'job', paths = [['a']], utility.weight = 3 }}]");
    let mut bench = Bench::new(&file);
    bench.join("guest", &["a"]);
    assert_near(&bench.rates(["guest"]), &[0.25], 1e-4, 0.0);
    assert_near(&[bench.link("a").load], &[1.0], 1e-9, 0.0);

    let own_terms = bench.claim("lease", Claim::Own(source("job", &["b"])));
    assert_eq!(own_terms, Err(Refusal::Standing(Id::fixed("job"))));
    bench.claim("lease", Claim::Standing(Id::fixed("job"))).unwrap();
    assert_near(&bench.rates(["lease"]), &[0.75], 1e-4, 0.0);

    bench.pass(TERM);
    let left: Vec<_> =
        bench.operator.sources_after("").map(|s| (s.source.id.clone(), s.leased)).collect();
    assert_eq!(left, [(Id::fixed("job"), false)]);
    assert_eq!(bench.operator.next_deadline(), None, "at rest, nothing wakes the network");
}

#[test]
fn background_traffic_is_made_room_for_and_forgotten_when_the_agent_falls_silent() {
    let mut bench = Bench::new("links = []");
    bench.add_agent("a", "agent", 10.0);
    bench.join("job", &["a"]);
    for sequence in 1..=20 {
        let load = bench.renew("job") + 4.0;
        bench.report_load(sequence, None, Some(load)).unwrap();
        bench.pass(SECOND);
    }
    assert_near(&bench.rates(["job"]), &[6.0], 0.01, 0.0);

    bench.report_load(22, Some(20.0), None).unwrap();
    bench.report_load(21, Some(1.0), None).unwrap();
    for _ in 0..2 {
        bench.pass(TERM / 2);
        bench.renew("job");
    }
    assert!(bench.link("a").stale);
    assert_near(&bench.rates(["job"]), &[20.0], 1e-4, 0.0);

    bench.add_agent("a", "successor", 10.0);
    assert!(matches!(bench.report_load(23, None, None), Err(Refusal::Displaced { .. })));
}

#[test]
fn a_tiny_source_gets_its_rate_across_a_huge_full_link() {
    let mut bench =
        Bench::new("links = [{ id = 'huge', capacity = 1e15 }, { id = 'tiny', capacity = 1e-6 }]");
    bench.join("whale", &["huge"]);
    bench.renew("whale");
    bench.join("krill", &["tiny", "huge"]);
    assert_near(&bench.rates(["whale", "krill"]), &[1e15, 1e-6], 1e-4, 0.0);
    assert_eq!(bench.operator.status().phase, Phase::Optimal);
}

#[test]
fn every_method_serves_live_clients() {
    for name in crate::algorithm::Algorithm::names() {
        let mut bench = three_clients();
        bench.apply(&format!("algorithm = '{name}'\n{TWO_LINKS}")).unwrap();
        bench.operator.release(&Id::fixed("right"));
        bench.pass(SECOND);
        assert_near(&bench.rates(["long", "left"]), &[0.5, 0.5], 0.01, 0.0);
    }
}
