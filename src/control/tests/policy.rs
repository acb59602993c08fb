//! Groups, priorities, uses and tokens on a live network.

use super::{
    TERM,
    bench::{Bench, SECOND, source},
};
use crate::{
    algorithm::{GroupRule, tests::assert_near},
    control::{Binding, Change, GroupView, Limit, Principal, Refusal},
    formats::read_network,
    model::{Id, Policy, Priority, Source},
    protocol::{Claim, ClientLease},
};

fn file(groups: &str) -> String {
    format!(
        "links = [{{ id = 'a', capacity = 100 }}, {{ id = 'b', capacity = 1000 }}]\ngroups = [{groups}]"
    )
}

const TEAMS: &str = "{ id = 'x', weight = 3, paths = [['a']] }, { id = 'y', paths = [['a']] }";

fn member(id: &'static str, group: &'static str) -> Source {
    let policy = Policy { group: Some(Id::fixed(group)), ..Policy::default() };
    Source { policy: Some(policy.into()), ..Source::new(Id::fixed(id), Vec::new()) }
}

fn stating(mut source: Source, priority: Option<i8>, uses: &[(&'static str, f64)]) -> Source {
    let policy = source.policy.get_or_insert_default();
    policy.priority = Priority::parse(priority).unwrap();
    policy.uses = uses.iter().map(|&(link, amount)| (Id::fixed(link), amount)).collect();
    source
}

fn bench_with(groups: &str, members: &[(&'static str, &'static str)]) -> Bench {
    let mut bench = Bench::new(&file(groups));
    members.iter().for_each(|&(id, group)| bench.claim(id, Claim::Own(member(id, group))).unwrap());
    bench
}

fn groups(bench: &Bench) -> Vec<GroupView> {
    bench.controller.inspect().survey_groups(None).unwrap().finish().groups
}

#[test]
fn more_leases_gain_a_group_nothing_and_an_empty_group_takes_nothing() {
    let mut bench = bench_with(TEAMS, &[("y1", "y")]);
    assert_near(&bench.rates(["y1"]), &[100.0], 1e-3, 0.0);
    for (id, group) in [("x1", "x"), ("y2", "y"), ("y3", "y"), ("y4", "y"), ("y5", "y")] {
        bench.claim(id, Claim::Own(member(id, group))).unwrap();
    }
    assert_near(&bench.rates(["y1", "x1", "y5"]), &[5.0, 75.0, 5.0], 1e-3, 0.0);
    let views = groups(&bench);
    assert_near(&[views[0].share, views[1].rate], &[0.75, 25.0], 1e-3, 0.0);
    assert_eq!((views[1].sources, views[1].rule), (5, GroupRule::Share));
    assert_eq!(views[1].bottleneck, Some(Limit::Link(Id::fixed("a"))));
}

#[test]
fn what_a_member_leaves_goes_to_its_siblings() {
    let mut bench = bench_with(TEAMS, &[("x1", "x"), ("y1", "y"), ("y2", "y")]);
    bench.claim("y2", Claim::Own(Source { max_rate: Some(1.0), ..member("y2", "y") })).unwrap();
    assert_near(&bench.rates(["x1", "y2", "y1"]), &[75.0, 1.0, 24.0], 1e-3, 0.0);
}

#[test]
fn changing_a_group_moves_its_leases_and_removing_it_is_refused() {
    let mut bench = bench_with(TEAMS, &[("x1", "x"), ("y1", "y")]);
    let moved = "{ id = 'x', paths = [['b']], uses = { b = 4 } }, { id = 'y', paths = [['a']], max_rate = 7 }";
    let difference = bench.apply(&file(moved)).unwrap();
    assert_eq!(difference.summary(), "2 groups changed");
    assert_near(&bench.rates(["x1", "y1"]), &[250.0, 7.0], 1e-3, 0.0);
    assert_near(&[bench.link("a").load, bench.link("b").load], &[7.0, 1000.0], 1e-3, 0.0);
    assert_eq!(groups(&bench)[1].rule, GroupRule::Cap);

    let refusal = bench.apply(&file("{ id = 'y', paths = [['a']] }")).unwrap_err();
    assert_eq!(refusal, Refusal::GroupInUse { group: Id::fixed("x"), user: Id::fixed("x1") });
    let refusal = bench.change(&Change::RemoveLink(Id::fixed("b"))).unwrap_err();
    assert!(matches!(refusal, Refusal::LinkInGroup { .. }));
    bench.apply(&file(TEAMS)).unwrap();
    assert_near(&bench.rates(["x1", "y1"]), &[75.0, 25.0], 1e-3, 0.0);
}

#[test]
fn a_raise_under_a_cap_waits_for_the_cut_also_after_a_crash() {
    let capped = "{ id = 'x', max_rate = 10 }, { id = 'x/a', paths = [['a']] }, { id = 'x/b', paths = [['b']] }";
    let mut bench = bench_with(capped, &[("first", "x/a")]);
    assert_near(&bench.rates(["first"]), &[10.0], 1e-3, 0.0);
    bench.claim("second", Claim::Own(member("second", "x/b"))).unwrap();
    assert!(bench.renew("second") < 1e-9);
    bench.crash();
    bench.pass(SECOND);
    bench.renew("second");
    assert!(bench.renew("second") < 1e-9);
    bench.renew("first");
    assert_near(&bench.rates(["first", "second"]), &[5.0, 5.0], 1e-3, 0.0);
}

#[test]
fn new_uses_on_a_full_link_take_effect_with_no_pause() {
    let mut bench = Bench::new(&file(""));
    let taking = |amount| Claim::Own(stating(source("job", &["a"]), None, &[("a", amount)]));
    bench.claim("job", taking(2.0)).unwrap();
    assert_near(&bench.rates(["job"]), &[50.0], 1e-3, 0.0);
    for amount in [5.0, 0.5] {
        bench.claim("job", taking(amount)).unwrap();
        let grant = bench.clients["job"].grant(bench.now).unwrap();
        assert_near(
            &[grant.rate(), grant.paths[0].uses.of("a")],
            &[100.0 / amount, amount],
            1e-3,
            0.0,
        );
        assert!(!bench.link("a").overcommitted);
        bench.renew("job");
    }
}

#[test]
fn a_higher_priority_shuts_a_lower_one_out_and_explain_says_so() {
    let mut bench = bench_with(TEAMS, &[("y1", "y")]);
    bench.claim("urgent", Claim::Own(stating(member("urgent", "x"), Some(3), &[]))).unwrap();
    assert_near(&bench.rates(["y1", "urgent"]), &[0.0, 100.0], 1e-3, 0.0);
    assert!(bench.clients["y1"].grant(bench.now).unwrap().blocked);

    let why = bench.controller.inquire(&Id::fixed("y1")).unwrap().finish();
    assert_eq!(
        (why.binding, why.restraint.shut_out_by),
        (Binding::Priority, Priority::new(3).ok())
    );
    assert_eq!(
        (&*why.bottlenecks[0].rivals[0].source, why.groups[0].rule),
        ("urgent", GroupRule::Priority)
    );
    bench.controller.release(&Id::fixed("urgent"));
    bench.pass(SECOND);
    assert_near(&bench.rates(["y1"]), &[100.0], 1e-3, 0.0);
}

#[test]
fn room_that_comes_free_goes_to_the_higher_priority_first() {
    let mut bench = Bench::new(&file(""));
    for id in ["deaf", "leaving"] {
        bench.join(id, &["a"]);
    }
    assert_near(&bench.rates(["deaf", "leaving"]), &[50.0, 50.0], 1e-3, 0.0);
    let capped = |id, priority| Source {
        max_rate: Some(40.0),
        ..stating(source(id, &["a"]), Some(priority), &[])
    };
    for (id, priority) in [("a-middle", 1), ("z-top", 2)] {
        bench.claim(id, Claim::Own(capped(id, priority))).unwrap();
        bench.controller.watch(&Id::fixed(id), bench.now).unwrap();
    }
    bench.controller.release(&Id::fixed("leaving"));
    bench.ask("a-middle").unwrap();
    bench.pass(SECOND);
    assert_near(&bench.rates(["z-top", "a-middle"]), &[40.0, 10.0], 1e-3, 0.0);
}

fn register(bench: &mut Bench, source: Source, principal: &Principal) -> Result<Source, Refusal> {
    let id = source.id.clone();
    let registration = ClientLease::new(id.clone()).registration(Claim::Own(source), false);
    bench.change(&Change::Register { registration, principal: Some(principal.clone()) })?;
    Ok(Source::clone(&bench.controller.inquire(&id)?.finish().source.source))
}

#[test]
fn a_token_confines_its_sources_and_still_does_when_the_group_changes() {
    let teams = |priority| {
        file(&format!("{{ id = 'x' }}, {{ id = 'y', paths = [['a']], priority = {priority} }}"))
    };
    let mut bench = Bench::new(&teams(1));
    let token = Principal {
        name: Id::fixed("team"),
        group: Some(Id::fixed("y")),
        max_priority: Some(Priority::LOWEST),
        max_leases: Some(2),
        max_floors: None,
    };
    let elsewhere = Source { paths: source("any", &["b"]).paths, ..member("one", "x") };
    let placed = register(&mut bench, stating(elsewhere, Some(1), &[("a", 1e-9)]), &token).unwrap();
    assert_eq!(
        (placed.group(), &placed.paths),
        (token.group.as_ref(), &source("any", &["a"]).paths)
    );
    assert_eq!((placed.priority().get(), placed.uses().of("a")), (1, 1.0));

    let pushy = stating(member("two", "y"), Some(2), &[]);
    assert!(matches!(register(&mut bench, pushy.clone(), &token), Err(Refusal::Forbidden { .. })));
    let entitled = Principal { max_priority: Priority::new(2).ok(), ..token.clone() };
    assert_eq!(register(&mut bench, pushy, &entitled).unwrap().priority().get(), 2);
    assert!(matches!(
        register(&mut bench, member("three", "y"), &token),
        Err(Refusal::TooManyLeases { .. })
    ));

    bench.apply(&teams(-1)).unwrap();
    let one = bench.controller.inquire(&Id::fixed("one")).unwrap().finish().source.source;
    assert_eq!(one.priority().get(), -1);
    bench.pass(2 * TERM);
    register(&mut bench, member("three", "y"), &token).unwrap();
}

#[test]
fn more_leases_bring_a_token_no_more_floors() {
    let mut bench = Bench::new(&file(TEAMS));
    let token = Principal {
        name: Id::fixed("team"),
        group: Some(Id::fixed("y")),
        max_priority: None,
        max_leases: None,
        max_floors: Some(10.0),
    };
    let mut ask =
        |id, min_rate| register(&mut bench, Source { min_rate, ..member(id, "y") }, &token);
    ask("one", 6.0).unwrap();
    let refusal = ask("two", 5.0).unwrap_err().to_string();
    assert!(refusal.contains("floors of 10 in all, and these would be 11"), "{refusal}");
    ask("three", 4.0).unwrap();
    ask("one", 5.0).unwrap();
}

#[test]
fn what_one_tenant_opens_takes_no_room_from_another() {
    let open = "{ id = 'c', open = true, max_subgroups = 2, paths = [['a']] }";
    let mut bench = bench_with(open, &[("p1", "c/p/1/deep"), ("p2", "c/p/2"), ("q", "c/q")]);
    let refusal = bench.claim("p3", Claim::Own(member("p3", "c/p/3"))).unwrap_err();
    assert_eq!(refusal, Refusal::TooManySubgroups { group: Id::fixed("c/p"), most: 2 });
}

#[test]
fn a_source_that_sends_one_way_follows_the_first_path_of_its_group() {
    let mut bench = bench_with(TEAMS, &[]);
    bench.claim("one", Claim::Own(Source { one_path: true, ..member("one", "y") })).unwrap();
    bench.apply(&file("{ id = 'y', paths = [['b'], ['a']] }")).unwrap();
    assert_near(&bench.rates(["one"]), &[1000.0], 1e-3, 0.0);
}

#[test]
fn a_group_names_the_cap_inside_it_that_holds_its_sources() {
    let bench =
        bench_with(&format!("{TEAMS}, {{ id = 'x/slow', max_rate = 10 }}"), &[("s", "x/slow")]);
    let outer = &groups(&bench)[0];
    assert_eq!(outer.rule, GroupRule::Satisfied);
    assert_eq!(outer.bottleneck, Some(Limit::Cap(Id::fixed("x/slow"))));
}

#[test]
fn an_open_group_has_bounded_subgroups_that_go_with_their_sources() {
    let open = "{ id = 'c', open = true, max_subgroups = 2, paths = [['a']] }, { id = 'c/listed' }";
    let mut bench = bench_with(open, &[("p1", "c/p"), ("p2", "c/p"), ("q1", "c/q")]);
    assert_near(&bench.rates(["p1", "p2", "q1"]), &[25.0, 25.0, 50.0], 1e-3, 0.0);
    let refusal = bench.claim("r1", Claim::Own(member("r1", "c/r"))).unwrap_err();
    assert_eq!(refusal, Refusal::TooManySubgroups { group: Id::fixed("c"), most: 2 });
    let refusal = bench.claim("r2", Claim::Own(member("r2", "c/listed/r"))).unwrap_err();
    assert!(refusal.to_string().contains("there is no group \"c/listed/r\""), "{refusal}");

    bench.controller.release(&Id::fixed("q1"));
    bench.claim("r3", Claim::Own(member("r3", "c/r"))).unwrap();
    let ids: Vec<_> = groups(&bench).iter().map(|view| view.group.id.to_string()).collect();
    assert_eq!(ids, ["c", "c/listed", "c/p", "c/r"]);
}

#[test]
fn floors_must_fit_under_caps_and_count_by_their_uses() {
    let capped = |cap| file(&format!("{{ id = 'x', max_rate = {cap}, paths = [['a']] }}"));
    let mut bench = Bench::new(&capped(10));
    let floored = |id, min_rate| Source { min_rate, ..member(id, "x") };
    bench.claim("one", Claim::Own(floored("one", 6.0))).unwrap();
    let above = |floors, cap| Refusal::FloorAboveCap { group: Id::fixed("x"), floors, cap };
    assert_eq!(bench.claim("two", Claim::Own(floored("two", 5.0))), Err(above(11.0, 10.0)));
    assert_eq!(bench.apply(&capped(5)), Err(above(6.0, 5.0)));
    let heavy = stating(floored("two", 4.0), None, &[("a", 24.0)]);
    assert!(matches!(
        bench.claim("two", Claim::Own(heavy)),
        Err(Refusal::FloorDoesNotFit { floors: 102.0, .. })
    ));
}

#[test]
fn a_what_if_follows_new_weights_and_caps() {
    let bench = bench_with(TEAMS, &[("x1", "x"), ("y1", "y")]);
    let change =
        Change::Apply(read_network(&file(&TEAMS.replace("weight = 3", "max_rate = 20"))).unwrap());
    let mut batch = Default::default();
    bench.controller.plan(&mut batch, &change).unwrap();
    let forecast = bench.controller.inspect().trial().forecast(batch.planned());
    let after = |shifts: &[crate::control::Shift<f64>], id: &str| {
        shifts.iter().find(|shift| &*shift.id == id).and_then(|shift| shift.after).unwrap()
    };
    let found = [
        after(&forecast.losers, "x1"),
        after(&forecast.gainers, "y1"),
        after(&forecast.groups, "y"),
    ];
    assert!(forecast.converged && forecast.links.iter().all(|link| &*link.id == "a"));
    assert_near(&found, &[20.0, 80.0, 80.0], 1e-3, 0.0);
}
