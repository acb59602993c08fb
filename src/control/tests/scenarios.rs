//! Scripted scenarios, in which no message is lost or late.

use std::{collections::BTreeMap, time::Duration};

use super::{
    TERM,
    bench::{Bench, SECOND, TWO_LINKS, source},
};
use crate::{
    algorithm::Phase,
    algorithm::tests::assert_near,
    control::{Change, Notice, Refusal, Resource},
    formats::read_network,
    model::{Ends, Id, Source},
    protocol::{Answer, Claim, ClientLease},
};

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
    bench.controller.release(&Id::fixed("old"));
    assert_near(&bench.rates(["new"]), &[1.0], 1e-4, 0.0);
}

#[test]
fn after_a_crash_clients_keep_their_rates_and_raises_wait_for_the_absent() {
    let mut bench = three_clients();
    let before = bench.controller.revision();
    bench.crash();
    assert!(bench.controller.revision() > before);
    assert!(bench.controller.allocation().trace[0].gap < 1e-6, "the start is the old optimum");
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
    let rounds = |bench: &Bench| bench.controller.status().progress.rounds;
    let mut new = Bench::new(
        "links = [{ id = 'b', capacity = 1 }]\nsources = [{ id = 'right', paths = [['b']] }]",
    );
    new.apply(&file(1.0)).unwrap();

    for outage in [0.0, 1e-9] {
        let mut bench = Bench::new(&file(1.0));
        bench.apply(&file(outage)).unwrap();
        assert_eq!(
            bench
                .controller
                .inspect()
                .sources_after("", &Default::default())
                .unwrap()
                .filter(|s| s.blocked)
                .count()
                == 2,
            outage == 0.0
        );
        bench.apply(&file(1.0)).unwrap();
        let rates: Vec<_> = bench
            .controller
            .inspect()
            .sources_after("", &Default::default())
            .unwrap()
            .map(|s| s.path_rates[0])
            .collect();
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
    assert!(matches!(refusal, Refusal::FloorDoesNotFit { link, .. } if &*link == "a"));
    assert_near(&bench.rates(["x", "y"]), &[0.6, 0.4], 1e-4, 0.0);

    bench.apply(&TWO_LINKS.replacen('1', "0.4", 1)).unwrap();
    assert!(bench.link("a").overcommitted && bench.link("a").floors_shrunk);
    assert_near(&bench.rates(["x", "y"]), &[0.3, 0.1], 1e-9, 0.0);
    assert!(!bench.link("a").overcommitted);
    assert_near(&[bench.clients["x"].grant(bench.now).unwrap().floor], &[0.3], 1e-9, 0.0);
}

#[test]
fn floors_in_one_batch_are_counted_together() {
    let mut bench = Bench::new(TWO_LINKS);
    let mut batch = bench.controller.begin();
    let planned = ["x", "y"].map(|id| {
        let claim = Claim::Own(Source { min_rate: 0.6, ..source(id, &["a"]) });
        let registration = ClientLease::new(Id::fixed(id)).registration(claim, false);
        let change = Change::Register { registration, principal: None };
        assert!(batch.admits(&change));
        bench.controller.plan(&mut batch, &change).is_ok()
    });
    assert_eq!(planned, [true, false]);
}

#[test]
fn a_refused_apply_changes_nothing() {
    let mut bench = three_clients();
    let (rows, revision) = (format!("{:?}", bench.disk.rows), bench.controller.revision());
    let refusal =
        bench.apply("tolerance = 1e-3\nlinks = [{ id = 'a', capacity = 5 }]").unwrap_err();
    assert!(matches!(refusal, Refusal::LinkInUse { link, .. } if &*link == "b"));
    assert_eq!((format!("{:?}", bench.disk.rows), bench.controller.revision()), (rows, revision));
}

#[test]
fn an_event_raises_the_revision_once_if_it_changes_anything() {
    let mut bench = three_clients();
    let before = bench.controller.revision();
    bench.ask("long").unwrap();
    bench.pass(SECOND);
    assert_eq!(bench.controller.revision(), before);

    let both_wider = read_network(&TWO_LINKS.replace('1', "2")).unwrap();
    bench.commit(&Change::Apply(both_wider)).unwrap();
    assert_eq!(bench.controller.revision(), before + 1);
}

#[test]
fn a_newcomer_is_routed_around_a_link_that_its_agent_has_reported_down() {
    let mut bench = Bench::new(
        "links = [
          { id = 'a', capacity = 1, from = 'x', to = 'z' },
          { id = 'b', capacity = 1, from = 'x', to = 'y' },
          { id = 'c', capacity = 1, from = 'y', to = 'z' },
        ]",
    );
    bench.add_agent("a", "agent", 1.0);
    let hops_of = |bench: &mut Bench, id| {
        let ends = Some(Ends { from: Id::fixed("x"), to: Id::fixed("z"), max_paths: 1 });
        bench
            .claim(id, Claim::Own(Source { ends, ..Source::new(Id::fixed(id), Vec::new()) }))
            .unwrap();
        bench.clients[id].grant(bench.now).unwrap().paths[0].links.len()
    };
    assert_eq!(hops_of(&mut bench, "early"), 1);
    bench.report_load(1, Some(0.0), None).unwrap();
    assert_eq!(hops_of(&mut bench, "late"), 2);
}

#[test]
fn the_unit_changes_only_when_no_client_counts_in_it() {
    let mut bench = Bench::new(TWO_LINKS);
    let in_unit = |bench: &mut Bench, unit| bench.apply(&format!("unit = '{unit}'\n{TWO_LINKS}"));
    bench.join("job", &["b"]);
    in_unit(&mut bench, "bps").unwrap();
    assert!(matches!(
        in_unit(&mut bench, "B/s"),
        Err(Refusal::UnitInUse { kind: Resource::Source, .. })
    ));

    bench.controller.release(&Id::fixed("job"));
    bench.add_agent("a", "agent", 1.0);
    assert!(matches!(
        in_unit(&mut bench, "B/s"),
        Err(Refusal::UnitInUse { kind: Resource::Link, .. })
    ));
    bench.pass(TERM);
    in_unit(&mut bench, "B/s").unwrap();
}

#[test]
fn a_late_copy_of_a_registration_does_not_displace_its_successor() {
    let (mut bench, job) = (Bench::new(TWO_LINKS), || Claim::Own(source("job", &["a"])));
    bench.claim("old", job()).unwrap();
    bench.controller.release(&Id::fixed("old"));
    bench.claim("new", job()).unwrap();
    bench.pass(TERM - SECOND);
    assert_eq!(bench.claim("old", job()), Err(Refusal::NoLease));
    assert_near(&bench.rates(["new"]), &[1.0], 1e-4, 0.0);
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
    // Its target is in the ledger now, and no longer counts as that of a source that nobody holds.
    assert_near(&[bench.controller.inspect().expected_load(0)], &[1.0], 1e-4, 0.0);

    bench.pass(TERM);
    let left: Vec<_> = bench
        .controller
        .inspect()
        .sources_after("", &Default::default())
        .unwrap()
        .map(|s| (s.source.id.clone(), s.leased))
        .collect();
    assert_eq!(left, [(Id::fixed("job"), false)]);
    assert_eq!(bench.controller.next_deadline(), None, "at rest, nothing wakes the network");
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
fn an_agent_that_releases_its_link_is_stale_at_once_and_after_a_restart() {
    let release = |agent| Change::ReleaseLink { link: Id::fixed("a"), agent: Id::fixed(agent) };
    let mut bench = Bench::new("links = []");
    bench.add_agent("a", "agent", 10.0);
    bench.pass(SECOND);
    bench.report_load(1, Some(20.0), Some(4.0)).unwrap();
    bench.change(&release("displaced")).unwrap();
    assert!(!bench.link("a").stale && bench.link("a").background > 0.0);

    assert_eq!(bench.change(&release("agent")).unwrap().alterations, []);
    for _ in 0..2 {
        let late_report = bench.report_load(2, Some(1.0), None);
        assert!(matches!(late_report, Err(Refusal::NotFound { .. })));
        let view = bench.link("a");
        assert_eq!((view.stale, view.link.capacity, view.background), (true, 20.0, 0.0));
        bench.pass(Duration::ZERO);
        assert_eq!(bench.controller.next_deadline(), None);
        bench.crash();
    }

    bench.add_agent("a", "agent", 10.0);
    bench.report_load(3, None, None).unwrap();
    assert!(!bench.link("a").stale);
}

#[test]
fn a_tiny_source_gets_its_rate_across_a_huge_full_link() {
    let mut bench =
        Bench::new("links = [{ id = 'huge', capacity = 1e15 }, { id = 'tiny', capacity = 1e-6 }]");
    bench.join("whale", &["huge"]);
    bench.renew("whale");
    bench.join("krill", &["tiny", "huge"]);
    assert_near(&bench.rates(["whale", "krill"]), &[1e15, 1e-6], 1e-4, 0.0);
    assert_eq!(bench.controller.status().phase, Phase::Optimal);
}

#[test]
fn every_method_serves_live_clients() {
    for name in crate::algorithm::tests::priced_methods() {
        let mut bench = three_clients();
        bench.apply(&format!("algorithm = '{name}'\n{TWO_LINKS}")).unwrap();
        assert_eq!(bench.controller.status().leases, 3);
        bench.controller.release(&Id::fixed("right"));
        bench.pass(SECOND);
        assert_near(&bench.rates(["long", "left"]), &[0.5, 0.5], 0.01, 0.0);
    }
}

#[test]
fn an_unused_share_is_lent_and_comes_back_whole() {
    let mut bench = Bench::new("links = [{ id = 'a', capacity = 100 }]");
    bench.join("busy", &["a"]);
    bench.join("light", &["a"]);
    bench.rates(["busy", "light"]);
    assert_near(&[bench.use_rate("light", 8.0)], &[50.0], 1e-4, 0.0);
    bench.pass(SECOND);
    for (used, left_with) in [(8.0, 10.0), (8.5, 10.0), (0.0, 0.5), (0.0, 0.5)] {
        assert_near(&[bench.use_rate("light", used)], &[left_with], 1e-4, 0.0);
        assert_near(&bench.rates(["busy"]), &[100.0 - left_with], 1e-4, 0.0);
    }
    bench.use_rate("light", 0.5);
    assert_near(&bench.rates(["busy", "light"]), &[50.0, 50.0], 1e-4, 0.0);

    // One that fills its grant is never taken to be satisfied.
    for _ in 0..10 {
        assert_near(&[bench.use_rate("light", 48.0)], &[50.0], 1e-4, 0.0);
    }
}

#[test]
fn a_capacity_that_is_reported_during_an_apply_is_not_undone_by_it() {
    let mut bench = Bench::new(TWO_LINKS);
    bench.add_agent("a", "agent", 100.0);
    let file =
        crate::formats::read_network("links = [{ id = 'a', capacity = 1, congestion_cost = 1 }]")
            .unwrap();
    let mut batch = bench.controller.begin();
    bench.controller.plan(&mut batch, &Change::Apply(file)).unwrap();
    bench.report_load(1, Some(10.0), None).unwrap();
    bench.controller.commit(batch, bench.now);
    assert_eq!((bench.link("a").link.capacity, bench.link("a").link.congestion_cost), (10.0, 1.0));
}

#[test]
fn a_source_that_joined_a_narrow_link_fills_it_once_it_has_widened() {
    for [first, narrow, wide] in [[100.0, 67.0, 149.0], [100.0, 75.0, 134.0]] {
        let mut bench = Bench::new("links = []");
        bench.add_agent("a", "agent", first);
        for (sequence, capacity) in [narrow, first, wide].into_iter().enumerate() {
            bench.report_load(sequence as u64, Some(capacity), None).unwrap();
            bench.pass(Duration::ZERO);
            if sequence == 0 {
                bench.join("lone", &["a"]);
            }
        }
        assert_near(&[bench.renew("lone"), bench.link("a").price], &[wide, 1.0 / wide], 1e-3, 0.0);
    }
}

#[test]
fn a_crowd_is_told_of_cuts_in_parts_and_of_the_deepest_first() {
    let mut bench = Bench::new(TWO_LINKS);
    let leases: Vec<_> = (0..3000).map(|n| Id::new(&format!("s{n}")).unwrap()).collect();
    let mut batch = bench.controller.begin();
    for (lease, link) in leases.iter().zip(["a", "b"].into_iter().cycle()) {
        let claim = Claim::Own(Source { id: lease.clone(), ..source("any", &[link]) });
        let registration = ClientLease::new(lease.clone()).registration(claim, false);
        bench
            .controller
            .plan(&mut batch, &Change::Register { registration, principal: None })
            .unwrap();
    }
    bench.controller.commit(batch, bench.now);
    bench.pass(SECOND);
    leases.iter().for_each(|lease| _ = bench.controller.watch(lease, bench.now).unwrap());
    bench.pass(SECOND);

    let cut = "links = [{ id = 'a', capacity = 0.9 }, { id = 'b', capacity = 0.5 }]";
    bench.commit(&Change::Apply(read_network(cut).unwrap())).unwrap();
    let mut shares = BTreeMap::new();
    for tenth in 1..=3 {
        for notice in bench.pass(SECOND / 10) {
            let Notice::Granted(lease, grant) = notice else { panic!("{notice:?}") };
            shares.insert(lease, 1500.0 * grant.rate());
        }
        assert_eq!(shares.len(), (1024 * tenth).min(3000));
        assert_eq!(shares.values().all(|&share| share <= 0.5), tenth == 1);
    }
    let shares: Vec<_> = leases.iter().map(|lease| shares[lease]).collect();
    assert_near(&shares, &[0.9, 0.5].repeat(1500), 0.02, 0.0);
}

#[test]
fn a_client_that_is_behind_gets_only_the_newest_grant() {
    let mut bench = Bench::new(TWO_LINKS);
    bench.join("slow", &["a"]);
    assert_near(&bench.rates(["slow"]), &[1.0], 1e-3, 0.0);
    bench.controller.watch(&Id::fixed("slow"), bench.now).unwrap();
    bench.pass(SECOND / 10);
    let pushes = [0.9, 0.8, 0.7, 0.6].map(|capacity| {
        let file = format!("links = [{{ id = 'a', capacity = {capacity} }}]");
        bench.commit(&Change::Apply(read_network(&file).unwrap())).unwrap();
        bench.pass(SECOND / 10).len()
    });
    assert_eq!(pushes, [1, 0, 0, 0]);
    assert_near(&[bench.renew("slow")], &[0.6], 1e-3, 0.0);
}
