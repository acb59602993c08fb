//! Schedules, overrides and the meters, on virtual time. Time zero is midnight in UTC before a Monday.

use std::{sync::Arc, time::Duration};

use super::{
    MONDAY, TERM,
    bench::{Bench, SECOND, source},
};
use crate::{
    control::{Change, Difference, Refusal},
    formats::read_network,
    model::{Adjustment, Id, Override, Policy, Priority, Subject},
    protocol::Claim,
};

const MINUTE: Duration = Duration::from_mins(1);
/// The link has less in the second minute of each day.
const DIP: &str = "time_zone = 'UTC'
    links = [{ id = 'a', capacity = 8, schedule = [{ from = '00:01', to = '00:02', capacity = 2 }] }]";
const TEAMS: &str = "time_zone = 'UTC'
    links = [{ id = 'a', capacity = 12 }]
    [[groups]]
    id = 'day'
    paths = [['a']]
    open = true
    [[groups]]
    id = 'night'
    paths = [['a']]
    schedule = [
        { from = '00:01', to = '00:02', max_rate = 1 },
        { from = '00:02', to = '00:03', weight = 3 },
        { from = '00:03', to = '00:04', priority = 1, max_rate = 10 },
    ]";

impl Bench {
    fn join_group(&mut self, id: &'static str, group: &'static str) {
        let mut source = source(id, &[]);
        source.paths.clear();
        source.policy = Some(Policy { group: Some(Id::fixed(group)), ..Policy::default() }.into());
        self.claim(id, Claim::Own(source)).unwrap();
    }

    /// Has the clients renew every second until then, and returns their rates to two decimals.
    fn run_until<const N: usize>(&mut self, seconds: u64, leases: [&str; N]) -> [f64; N] {
        while self.now < Duration::from_secs(seconds) {
            self.rates(leases);
            self.pass(SECOND);
        }
        self.rates(leases).map(|rate| (100.0 * rate).round() / 100.0)
    }

    fn set(
        &mut self,
        subject: Subject,
        adjustment: Adjustment,
        length: Duration,
    ) -> Result<Difference, Refusal> {
        let until = MONDAY + self.now + length;
        let new = Override { subject, adjustment, until, reason: None, author: String::new() };
        self.change(&Change::SetOverride { new: Arc::new(new), summary: String::new() })
    }

    fn set_capacity(&mut self, capacity: f64, length: Duration) {
        let adjustment = Adjustment { capacity: Some(capacity), ..Adjustment::default() };
        self.set(Subject::Link(Id::fixed("a")), adjustment, length).unwrap();
    }
}

fn group(id: &'static str) -> Subject {
    Subject::Group(Id::fixed(id))
}

fn cap(max_rate: f64) -> Adjustment {
    Adjustment { max_rate: Some(max_rate), ..Adjustment::default() }
}

#[test]
fn a_client_that_ignores_a_scheduled_cut_is_gone_before_it_is_due() {
    let mut bench = Bench::new(DIP);
    bench.join("deaf", &["a"]);
    assert_eq!(bench.run_until(30, ["deaf"]), [8.0]);
    while bench.now < 2 * MINUTE {
        _ = bench.ask("deaf");
        bench.pass(SECOND / 4);
        let link = bench.link("a");
        assert!(link.load <= link.link.capacity && !link.overcommitted, "at {:?}", bench.now);
        assert_eq!(link.link.capacity == 2.0, (MINUTE..2 * MINUTE).contains(&bench.now));
    }
}

#[test]
fn an_obedient_client_is_cut_two_leases_early_and_raised_on_time() {
    let mut bench = Bench::new(DIP);
    bench.join("job", &["a"]);
    let states = [38, 39, 119, 120].map(|second| {
        (bench.run_until(second, ["job"])[0], bench.link("a").next_change.unwrap().is_cut_early)
    });
    assert_eq!(states, [(8.0, false), (2.0, true), (2.0, false), (8.0, false)]);
    assert_eq!(bench.link("a").next_change.unwrap().time, MONDAY + 1441 * MINUTE);
}

#[test]
fn a_server_that_was_down_at_the_boundary_starts_with_the_right_terms() {
    let mut bench = Bench::new(DIP);
    bench.set_capacity(5.0, TERM);
    bench.now += MINUTE + SECOND;
    bench.crash();
    assert_eq!((bench.link("a").link.capacity, bench.controller.status().overrides), (2.0, 0));
    bench.join("job", &["a"]);
    assert_eq!(bench.run_until(62, ["job"]), [2.0]);
}

#[test]
fn a_clock_that_is_set_back_is_followed() {
    let mut bench = Bench::new(DIP);
    bench.pass(MINUTE);
    bench.controller.set_clock(bench.now, MONDAY);
    assert_eq!(bench.link("a").link.capacity, 8.0);
}

#[test]
fn a_groups_cap_weight_and_priority_follow_its_schedule_with_no_lease_lost() {
    let mut bench = Bench::new(TEAMS);
    bench.join_group("web", "day");
    bench.join_group("dump", "night");
    let rates = [10, 60, 130, 190].map(|second| bench.run_until(second, ["web", "dump"]));
    assert_eq!(rates, [[6.0, 6.0], [11.0, 1.0], [3.0, 9.0], [2.0, 10.0]]);

    assert_eq!(bench.apply(TEAMS).unwrap(), Difference::default());
    bench.join_group("late", "night");
    bench.crash();
    assert_eq!(bench.run_until(200, ["web", "dump", "late"]), [2.0, 5.0, 5.0]);
    assert_eq!(bench.run_until(241, ["web", "dump", "late"]), [6.0, 3.0, 3.0]);
}

#[test]
fn an_override_outranks_the_file_the_schedule_and_the_agent_until_it_ends() {
    let mut bench = Bench::new(DIP);
    bench.join("job", &["a"]);
    bench.set_capacity(20.0, 100 * SECOND);
    bench.apply(&DIP.replace('8', "6")).unwrap();
    bench.add_agent("a", "agent", 7.0);
    bench.crash();
    bench.report_load(1, Some(5.0), None).unwrap();
    assert_eq!(bench.run_until(78, ["job"]), [20.0]);
    // Its end is a cut that is known in advance.
    assert_eq!(bench.run_until(80, ["job"]), [2.0]);
    assert!(bench.link("a").overridden);
    assert_eq!(bench.run_until(120, ["job"]), [5.0]);
    assert_eq!(bench.controller.status().overrides, 0);
    assert_eq!(bench.controller.inspect().configuration().links[0].capacity, 5.0);
    assert_eq!(
        bench.controller.begin().len(),
        2,
        "the agent's capacity, and the end of the override"
    );
}

#[test]
fn a_subgroup_that_a_source_has_opened_can_be_blocked_floor_and_all() {
    let mut bench = Bench::new(TEAMS);
    let mut noisy = source("noisy", &["a"]);
    noisy.min_rate = 1.0;
    noisy.policy = Some(Policy { group: Some(Id::fixed("day/x")), ..Policy::default() }.into());
    bench.claim("noisy", Claim::Own(noisy)).unwrap();
    bench.join_group("quiet", "day/y");
    bench.set(group("day/x"), cap(0.0), MINUTE).unwrap();
    assert_eq!(bench.run_until(2, ["noisy", "quiet"]), [0.0, 12.0]);
    bench.change(&Change::ClearOverride(group("day/x"))).unwrap();
    assert_eq!(bench.run_until(4, ["noisy", "quiet"]), [6.0, 6.0]);

    let again = bench.change(&Change::ClearOverride(group("day/x")));
    assert_eq!(again, Err(Refusal::NoOverride(group("day/x"))));
    let unknown = bench.set(group("nihgt"), cap(0.0), MINUTE).unwrap_err();
    assert!(unknown.to_string().contains("did you mean \"night\""), "{unknown}");
}

#[test]
fn a_unit_cannot_change_under_an_override() {
    let mut bench = Bench::new(DIP);
    bench.set_capacity(5.0, MINUTE);
    let refusal = bench.apply(&format!("unit = 'MB/s'\n{DIP}"));
    assert_eq!(refusal, Err(Refusal::UnitOverridden(Subject::Link(Id::fixed("a")))));
}

#[test]
fn a_file_is_told_of_an_override_that_hides_it_and_ends_one_whose_link_it_removes() {
    let mut bench = Bench::new(DIP);
    bench.set_capacity(5.0, MINUTE);
    let warnings = bench.apply(&DIP.replace('8', "6")).unwrap().warnings;
    assert!(warnings[0].contains("link \"a\" is overridden"), "{warnings:?}");
    let warnings = bench.apply("links = []").unwrap().warnings;
    assert!(warnings[0].contains("the override of link \"a\" ends"), "{warnings:?}");
    bench.apply("links = [{ id = 'a', capacity = 100, unit = 'tokens/s' }]").unwrap();
    bench.crash();
    assert_eq!((bench.link("a").link.capacity, bench.controller.status().overrides), (100.0, 0));
}

#[test]
fn a_what_if_follows_schedules_and_overrides_to_its_date() {
    let mut bench = Bench::new(TEAMS);
    bench.join_group("web", "day");
    bench.join_group("dump", "night");
    let urgent = Adjustment { priority: Some(Priority::new(2).unwrap()), ..cap(11.0) };
    bench.set(group("day"), urgent, 150 * SECOND).unwrap();
    let rate_of_dump_at = |second: Option<u32>| {
        let (controller, mut batch) = (&bench.controller, Default::default());
        controller.plan(&mut batch, &Change::Apply(read_network(TEAMS).unwrap())).unwrap();
        let rows = controller.rows_in_force(batch, second.map(|it| MONDAY + it * SECOND));
        let gainer = controller.inspect().trial().forecast(&rows).gainers.into_iter().next();
        gainer.map(|shift| (shift.id.to_string(), shift.after.unwrap().round()))
    };
    let rates = [None, Some(130), Some(160), Some(190), Some(300)].map(rate_of_dump_at);
    let dump = |rate| Some(("dump".to_owned(), rate));
    assert_eq!(rates, [None, None, dump(9.0), dump(10.0), dump(6.0)]);
}

#[test]
fn the_meters_add_up_grants_and_use_for_links_and_listed_groups() {
    let mut bench = Bench::new(TEAMS);
    bench.join_group("web", "day/x");
    bench.join_group("dump", "night");
    bench.uses.insert("dump", 5.0);
    bench.run_until(10, ["web", "dump"]);
    bench.controller.release(&Id::fixed("dump"));
    bench.pass(Duration::ZERO);
    bench.run_until(20, ["web"]);
    assert_eq!(bench.controller.allocation().limited().len(), 3, "the link, `day` and `day/x`");

    bench.apply(TEAMS.split("[[groups]]\n    id = 'night'").next().unwrap()).unwrap();
    let usage = bench.controller.take_usage().into_iter().filter(|it| it.granted > 0.0);
    let usage: Vec<_> =
        usage.map(|it| format!("{} {:.0} {:.0}", it.subject.id(), it.granted, it.used)).collect();
    assert_eq!(usage, ["a 240 230", "day 180 180", "night 60 50"]);
    assert!(bench.controller.take_usage().iter().all(|it| it.granted == 0.0));
}

#[test]
fn a_raise_between_two_reports_counts_as_use_only_from_when_it_was_granted() {
    let mut bench = Bench::new(DIP);
    bench.set_capacity(1.0, MINUTE);
    bench.join("job", &["a"]);
    bench.rates(["job"]);
    bench.controller.watch(&Id::fixed("job"), bench.now).unwrap();
    bench.pass(2 * SECOND);
    bench.change(&Change::ClearOverride(Subject::Link(Id::fixed("a")))).unwrap();
    bench.pass(Duration::ZERO);
    bench.pass(SECOND);
    bench.rates(["job"]);
    let usage = &bench.controller.take_usage()[0];
    assert!(usage.granted > 2.5 && (usage.used - usage.granted).abs() < 0.01, "{usage:?}");
}
