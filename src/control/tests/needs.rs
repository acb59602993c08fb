//! Stated needs, grants that are given up, and steady use.

use std::time::Duration;

use super::bench::{Bench, SECOND, source};
use crate::{
    algorithm::tests::assert_near,
    model::Source,
    protocol::{Claim, Need, Report, SteadyUse},
};

const MOMENT: Duration = Duration::from_millis(100);

/// Two sources that hold 50 each.
fn pair() -> Bench {
    let mut bench = Bench::new("links = [{ id = 'a', capacity = 100 }]");
    bench.join("busy", &["a"]);
    bench.join("light", &["a"]);
    bench.rates(["busy", "light"]);
    bench
}

fn state(bench: &mut Bench, lease: &str, need: Need) {
    bench.clients.get_mut(lease).unwrap().state_need(Some(need));
    bench.ask(lease).unwrap();
}

/// The report with which `light` gives up all but 10 of its grant. It has not been sent.
fn giving_up(bench: &mut Bench) -> Report {
    let client = bench.clients.get_mut("light").unwrap();
    client.state_need(Some(Need::AtMost(10.0)));
    client.give_up(client.grant(bench.now).unwrap().revision, 10.0);
    client.report(None, |_| None)
}

/// What `busy` is granted while `light` acknowledges nothing.
fn left_for_busy(bench: &mut Bench) -> f64 {
    bench.pass(MOMENT);
    bench.renew("busy")
}

#[test]
fn a_need_lowers_a_rate_to_the_floor_at_most_and_never_raises_it() {
    let mut bench = pair();
    let floored = Source { min_rate: 5.0, ..source("light", &["a"]) };
    bench.claim("light", Claim::Own(floored)).unwrap();
    for (limit, rate) in [(20.0, 20.0), (0.0, 5.0), (80.0, 50.0), (1e-300, 5.0), (1e300, 50.0)] {
        state(&mut bench, "light", Need::AtMost(limit));
        bench.pass(MOMENT);
        bench.rates(["light", "busy"]);
        assert_near(&bench.rates(["light", "busy"]), &[rate, 100.0 - rate], 1e-4, 0.0);
    }
}

#[test]
fn a_grant_that_is_given_up_is_free_with_no_cut_to_acknowledge() {
    let mut bench = pair();
    let report = giving_up(&mut bench);
    bench.controller.report(&report, bench.now).unwrap();
    assert_near(&[left_for_busy(&mut bench)], &[90.0], 1e-4, 0.0);
}

#[test]
fn nothing_is_freed_by_giving_up_a_grant_that_a_raise_has_overtaken() {
    let mut bench = pair();
    let late = giving_up(&mut bench);
    bench.controller.report(&late, bench.now).unwrap();
    state(&mut bench, "light", Need::FullShare);
    bench.pass(MOMENT);
    assert_near(&bench.rates(["light", "busy"]), &[50.0, 50.0], 1e-4, 0.0);

    // Even with a newer number, a copy of the report only brings a cut that must be acknowledged.
    bench.controller.report(&Report { sequence: 1000, ..late }, bench.now).unwrap();
    assert_near(&[left_for_busy(&mut bench)], &[50.0], 1e-4, 0.0);
}

#[test]
fn a_client_that_ignores_the_interval_costs_few_solves_and_its_last_need_counts() {
    let mut bench = pair();
    let first = bench.controller.edition();
    for step in 0..1000 {
        let need = if step % 2 == 0 { Need::FullShare } else { Need::AtMost(20.0) };
        state(&mut bench, "light", need);
        bench.pass(SECOND / 1000);
    }
    // A limit and its lifting every 10 ms, which is half the interval.
    assert!(bench.controller.edition() - first <= 201);
    bench.renew("light");
    assert_near(&[left_for_busy(&mut bench)], &[80.0], 1e-4, 0.0);
}

/// The rates that `light` uses, if it reports ten times a second through a [`SteadyUse`].
fn uses(bench: &mut Bench, steady: &mut SteadyUse, count: usize, of: fn(f64) -> f64) -> Vec<f64> {
    let step = |_| {
        let granted = bench.rates(["busy", "light"])[1];
        let need = steady.observe(of(granted), granted, bench.now);
        bench.clients.get_mut("light").unwrap().state_need(need);
        bench.uses.insert("light", of(granted));
        bench.renew("light");
        bench.pass(MOMENT);
        bench.renew("light");
        of(granted)
    };
    (0..count).map(step).collect()
}

#[test]
fn a_steady_use_keeps_two_percent_of_headroom_and_gets_its_share_back() {
    let (mut bench, mut steady) = (pair(), SteadyUse::default());
    uses(&mut bench, &mut steady, 3, |granted| granted.min(20.0));
    assert_near(&bench.rates(["light", "busy"]), &[20.4, 79.6], 1e-4, 0.0);
    let back = uses(&mut bench, &mut steady, 4, |granted| granted);
    assert_near(&back, &[20.4, 25.5, 50.0, 50.0], 1e-4, 0.0);
}

#[test]
fn a_source_that_can_fill_only_most_of_a_grant_does_not_spiral_down() {
    let (mut bench, mut steady) = (pair(), SteadyUse::default());
    let modest = uses(&mut bench, &mut steady, 200, |granted| (0.92 * granted).min(20.0));
    assert!(modest.iter().all(|&used| used > 18.7), "{modest:?}");
    assert!(modest.iter().filter(|&&used| used < 20.0).count() <= 6, "{modest:?}");
    let greedy = uses(&mut bench, &mut steady, 50, |granted| 0.92 * granted);
    assert_near(&greedy[3..], &[46.0; 47], 1e-4, 0.0);
}
