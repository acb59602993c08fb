//! Groups, priorities and uses, against closed forms, water-filling by bisection, and Clarabel.

use fastrand::Rng;

use super::{
    assert_near, method, network, optimum, oracle, random,
    random_policy::{self, add_priority, add_uses, assemble},
    total_rates,
};
use crate::{
    algorithm::{Solution, solve_network},
    model::{Group, Id, Link, Network, Path, Source, Utility},
};

fn rates_of(text: &str) -> Vec<f64> {
    total_rates(&optimum(&network(text), "scaled", 1e-4))
}

fn weight_of(source: &Source) -> f64 {
    let Utility::Log { weight, .. } = source.utility else { panic!("not a logarithm") };
    weight
}

fn parent_of(group: &str) -> Option<&str> {
    group.rsplit_once('/').map(|(parent, _)| parent)
}

/// A source or a subgroup, with the least and the most that it can take.
struct Member<'a> {
    source: Option<usize>,
    group: Option<&'a str>,
    weight: f64,
    bounds: (f64, f64),
}

fn members<'a>(network: &'a Network, group: Option<&str>) -> Vec<Member<'a>> {
    let sources = network.sources.iter().enumerate();
    let sources = sources.filter(|(_, source)| source.group().map(|id| &**id) == group);
    let sources = sources.map(|(index, source)| Member {
        source: Some(index),
        group: None,
        weight: weight_of(source),
        bounds: (source.min_rate, source.max_rate.unwrap_or(f64::INFINITY)),
    });
    let subgroups =
        network.groups.iter().filter(|inner| parent_of(&inner.id) == group).map(|inner| {
            let inside = members(network, Some(&inner.id));
            let most: f64 = inside.iter().map(|member| member.bounds.1).sum();
            let least = inside.iter().map(|member| member.bounds.0).sum();
            let bounds = (least, most.min(inner.max_rate.unwrap_or(f64::INFINITY)));
            Member { source: None, group: Some(&inner.id), weight: inner.weight, bounds }
        });
    sources.chain(subgroups).collect()
}

/// Hierarchical weighted water-filling on one link. It works on rates, and knows nothing of prices.
fn water_fill(network: &Network, group: Option<&str>, amount: f64, rates: &mut [f64]) {
    let members = members(network, group);
    let at = |member: &Member, level: f64| {
        (level * member.weight).clamp(member.bounds.0, member.bounds.1)
    };
    let (mut low, mut high) = (1e-30f64, 1e30f64);
    for _ in 0..100 {
        let level = (low * high).sqrt();
        let is_short = members.iter().map(|member| at(member, level)).sum::<f64>() < amount;
        (low, high) = if is_short { (level, high) } else { (low, level) };
    }
    for member in &members {
        match member.source {
            Some(index) => rates[index] = at(member, low),
            None => water_fill(network, member.group, at(member, low), rates),
        }
    }
}

#[test]
fn on_one_link_groups_are_hierarchical_water_filling() {
    for seed in 0..300 {
        let orders = [0.5, 1.5, 3.0][seed as usize % 3];
        let network = random_policy::grouped(&mut Rng::with_seed(seed), 1, orders);
        let (capacity, mut expected) =
            (network.links[0].capacity, vec![0.0; network.sources.len()]);
        water_fill(&network, None, capacity, &mut expected);
        assert_near(
            &total_rates(&optimum(&network, "scaled", 1e-4)),
            &expected,
            1e-2,
            1e-5 * capacity,
        );
    }
}

#[test]
fn a_group_whose_budget_nearly_all_goes_to_capped_sources_gives_the_rest_exactly() {
    let rates = rates_of(
        "links = [{ id = 'a', capacity = 2000 }]
         groups = [{ id = 'x', paths = [['a']] }, { id = 'y', paths = [['a']] }]
         sources = [
           { id = 'x1', group = 'x', max_rate = 999.9, utility = { kind = 'log', weight = 1e6 } },
           { id = 'x2', group = 'x' },
           { id = 'y1', group = 'y', max_rate = 990, utility = { kind = 'log', weight = 1e6 } },
           { id = 'y2', group = 'y' },
         ]",
    );
    assert_near(&rates, &[999.9, 0.1, 990.0, 10.0], 1e-2, 0.0);
}

/// Each group pays 1 in all. `x` pays half of that for each link, so `a` costs 1.5 and `b` costs 0.5.
#[test]
fn a_group_on_two_scarce_links_splits_its_budget() {
    let rates = rates_of(
        "links = [{ id = 'a', capacity = 90 }, { id = 'b', capacity = 90 }]
         groups = [{ id = 'x' }, { id = 'y' }]
         sources = [
           { id = 'xa', group = 'x', paths = [['a']] },
           { id = 'xb', group = 'x', paths = [['b']] },
           { id = 'ya', group = 'y', paths = [['a']], utility = { kind = 'log', weight = 1e9 } },
         ]",
    );
    assert_near(&rates, &[30.0, 90.0, 60.0], 1e-3, 0.0);
}

/// What a source or a subgroup pays, and whether it could spend less and more.
struct Spender {
    weight: f64,
    paid: f64,
    is_free: (bool, bool),
}

/// Checks from rates and prices alone that a group's members spend in proportion to their weights, unless a
/// bound holds them. Returns the group as its parent sees it.
fn check_spending(network: &Network, solution: &Solution, group: Option<&Group>) -> Spender {
    let (id, rates) = (group.map(|group| &*group.id), total_rates(solution));
    let sources = network.sources.iter().enumerate();
    let own = sources.clone().filter(|(_, source)| source.group().map(|id| &**id) == id);
    let own = own.map(|(index, source)| Spender {
        weight: weight_of(source),
        paid: rates[index] * solution.result.share(&solution.problem, index).price,
        is_free: (
            rates[index] > 1.02 * source.min_rate,
            source.max_rate.is_none_or(|most| rates[index] < 0.98 * most),
        ),
    });
    let subgroups = network.groups.iter().filter(|inner| parent_of(&inner.id) == id);
    let members: Vec<_> =
        own.chain(subgroups.map(|inner| check_spending(network, solution, Some(inner)))).collect();

    let level = |member: &Spender| member.paid / member.weight;
    let could_give = members.iter().filter(|it| it.is_free.0).map(level).fold(0.0, f64::max);
    let could_take =
        members.iter().filter(|it| it.is_free.1).map(level).fold(f64::INFINITY, f64::min);
    assert!(
        could_give <= 1.03 * could_take,
        "in {id:?}: {could_give} and {could_take}\n{network:?}"
    );
    let mut paid = members.iter().map(|member| member.paid).sum();
    let mut is_free =
        (members.iter().any(|it| it.is_free.0), members.iter().any(|it| it.is_free.1));
    let Some(group) = group else {
        assert!(
            could_give <= 1.02 && could_take >= 0.98,
            "{could_give} and {could_take}\n{network:?}"
        );
        return Spender { weight: 1.0, paid, is_free };
    };
    let tree = &solution.problem.tree;
    if let Some((cap, link)) = group.max_rate.zip(tree[tree.find(&group.id).unwrap()].cap) {
        let inside = sources
            .filter(|(_, it)| it.group().is_some_and(|own| Group::is_within(own, &group.id)));
        let rate: f64 = inside.map(|(index, _)| rates[index]).sum();
        assert!(rate <= cap * (1.0 + 1e-9));
        paid -= rate * solution.result.estimate.prices[link as usize];
        is_free.1 &= rate < 0.98 * cap;
    }
    // A group whose floors take its whole budget leaves a trickle to its other members.
    let floors = members.iter().filter(|it| !it.is_free.0).map(|it| it.paid).sum::<f64>();
    is_free.0 &= paid > 1.02 * floors;
    Spender { weight: group.weight, paid, is_free }
}

#[test]
fn on_several_links_every_group_spends_its_budget_and_every_priced_link_is_full() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let network =
            random_policy::grouped(rng, 2 + seed as usize % 5, [0.5, 2.0][seed as usize % 2]);
        let solution = optimum(&network, "scaled", 1e-4);
        check_spending(&network, &solution, None);
        let links = solution.problem.links.iter().zip(&solution.result.loads);
        for ((link, &load), &price) in links.zip(&solution.result.estimate.prices) {
            assert!(
                link.holds(load) && (price < 1e-9 || load > 0.99 * link.capacity),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn two_sources_share_calls_and_tokens() {
    let rates = rates_of(
        "unit = 'requests/s'
         links = [{ id = 'calls', capacity = '6000/min' }, { id = 'tokens', capacity = '5.4M/min', unit = 'tokens/s' }]
         sources = [
           { id = 'short', paths = [['calls', 'tokens']], uses = { tokens = 200 } },
           { id = 'long', paths = [['calls', 'tokens']], uses = { tokens = '4k' } },
         ]",
    );
    // Both links are full: a + b = 100 and 200a + 4000b = 90,000.
    assert_near(&rates, &[100.0 - 70_000.0 / 3800.0, 70_000.0 / 3800.0], 1e-2, 0.0);
}

/// A random network with every kind of utility, whose sources have been changed.
fn varied(rng: &mut Rng, change: impl Fn(&mut Rng, &mut Source)) -> Network {
    let Network { links, sources, .. } = random::network(rng);
    let mut sources: Vec<_> = sources.iter().map(|source| Source::clone(source)).collect();
    sources.iter_mut().for_each(|source| change(rng, source));
    assemble(links, Vec::new(), sources)
}

#[track_caller]
fn assert_curved_rates_near(sources: &[&Source], found: &[f64], expected: &[f64]) {
    for (nth, source) in
        sources.iter().enumerate().filter(|(_, it)| it.utility.is_strictly_concave())
    {
        let allowed = 1e-2 * expected[nth] + 1e-3;
        assert!(
            (found[nth] - expected[nth]).abs() <= allowed,
            "{source:?}: {found:?} {expected:?}"
        );
    }
}

#[test]
fn rates_under_uses_are_those_of_clarabel() {
    let mut compared = 0;
    for seed in 0..150 {
        let network = varied(&mut Rng::with_seed(seed), |rng, source| {
            source.min_rate /= 30.0;
            add_uses(rng, source, 1.5);
        });
        let Some(expected) = oracle::solve(&network, 0.0) else { continue };
        let sources: Vec<_> = network.sources.iter().map(|source| &**source).collect();
        assert_curved_rates_near(
            &sources,
            &total_rates(&optimum(&network, "scaled", 1e-4)),
            &expected.rates,
        );
        compared += 1;
    }
    assert!(compared > 130);
}

/// With one path each and curved utilities, what a priority leaves is unique.
#[test]
fn each_priority_has_the_optimum_of_what_the_higher_ones_leave() {
    let mut blocked = 0;
    for seed in 0..120 {
        let mut network = varied(&mut Rng::with_seed(seed), |rng, source| {
            source.paths.truncate(1);
            source.utility = Utility::log(random::between(rng, 0.5, 4.0));
            add_priority(rng, source);
        });
        network.links.iter_mut().for_each(|link| link.congestion_cost = 0.0);
        let found = total_rates(&optimum(&network, "scaled", 1e-4));
        let mut rates: Vec<_> = network.sources.iter().map(|source| source.min_rate).collect();
        for priority in [1, 0, -1] {
            let load_on = |link: &Id, counts: &dyn Fn(&Source) -> bool| -> f64 {
                let sources = network.sources.iter().zip(&rates);
                sources
                    .filter(|(it, _)| it.paths[0].contains(link) && counts(it))
                    .map(|(_, rate)| rate)
                    .sum()
            };
            let capacity =
                |link: &Id| network.links.iter().find(|it| it.id == *link).unwrap().capacity;
            let has_room =
                |path: &Path| path.iter().all(|it| load_on(it, &|_| true) < 0.999 * capacity(it));
            let is_served = |it: &Source| it.priority().get() == priority && has_room(&it.paths[0]);
            let left =
                |link: &Link| (link.capacity - load_on(&link.id, &|it| !is_served(it))).max(1e-3);
            let links = network.links.iter().map(|link| Link::new(link.id.clone(), left(link)));
            let served: Vec<_> =
                (0..rates.len()).filter(|&nth| is_served(&network.sources[nth])).collect();
            let sources = served
                .iter()
                .map(|&nth| Source { policy: None, ..(*network.sources[nth]).clone() });
            let tier = random::assemble(links.collect(), sources.collect());
            let best = oracle::solve(&tier, 0.0).unwrap();
            served.iter().zip(best.rates).for_each(|(&nth, rate)| rates[nth] = rate);
        }
        blocked += rates.iter().filter(|&&rate| rate == 0.0).count();
        assert_near(&found, &rates, 1e-2, 2e-3);
    }
    assert!(blocked > 30, "only {blocked} sources were shut out");
}

#[test]
fn a_cap_holds_across_priorities_and_budgets_apply_within_each() {
    let rates = rates_of(
        "links = [{ id = 'a', capacity = 100 }]
         groups = [
           { id = 'x', max_rate = 30, weight = 9, paths = [['a']] },
           { id = 'y', paths = [['a']] },
           { id = 'z', weight = 3, paths = [['a']] },
           { id = 'z/last', priority = -8 },
         ]
         sources = [
           { id = 'urgent', group = 'x', priority = 8, max_rate = 20 },
           { id = 'x', group = 'x' },
           { id = 'y', group = 'y' },
           { id = 'z', group = 'z' },
           { id = 'floor', group = 'z/last', min_rate = 10 },
           { id = 'nothing', group = 'z/last' },
         ]",
    );
    assert_near(&rates, &[20.0, 10.0, 15.0, 45.0, 10.0, 0.0], 1e-3, 0.0);
}

#[test]
fn networks_with_everything_at_once_end_optimal_and_fit() {
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let Network { links, groups, sources, .. } =
            random_policy::grouped(rng, 1 + seed as usize % 6, 1.0);
        let mut sources: Vec<_> = sources.iter().map(|source| source.as_written()).collect();
        for source in &mut sources {
            add_uses(rng, source, 0.4);
            add_priority(rng, source);
        }
        let network = assemble(links, groups.iter().map(|it| Group::clone(it)).collect(), sources);
        let solution = optimum(&network, "scaled", 1e-4);
        for link in &network.links {
            let loads = network.sources.iter().enumerate().map(|(index, source)| {
                let paths =
                    source.paths.iter().zip(solution.result.share(&solution.problem, index).rates);
                let rate: f64 =
                    paths.filter(|(path, _)| path.contains(&link.id)).map(|(_, rate)| rate).sum();
                rate * source.uses().of(&link.id)
            });
            assert!(loads.sum::<f64>() <= link.capacity * (1.0 + 1e-9), "seed {seed}");
        }
    }
}

#[test]
fn the_papers_methods_refuse_policy_and_name_scaled() {
    for terms in ["group = 'x'", "priority = 1", "uses = { a = 2 }"] {
        let groups = if terms.contains("group") { "groups = [{ id = 'x' }]" } else { "" };
        let file = network(&format!(
            "links = [{{ id = 'a', capacity = 1 }}]\n{groups}\nsources = [{{ id = 's', paths = [['a']], {terms} }}]"
        ));
        for name in ["dnfc", "iplux", "consensus-proximal"] {
            let refusal = solve_network(&file, &method(name, 1e-4), 10, |_| {}).err().unwrap();
            assert!(refusal.reason.ends_with("scaled does"), "{refusal}");
        }
    }
}
