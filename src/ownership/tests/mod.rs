//! A seeded simulation of a fleet. At every step, no two servers may be willing to answer for one
//! network. Further runs break one rule each, and show that the check then fails.

mod database;
mod server;
mod world;

use std::time::Duration;

use world::{DATABASE, Flaw, MACHINES, NETWORKS, TwoOwners, World};

const GRACE: Duration = Duration::from_mins(6);
/// Short enough for random faults to outlast it.
const SHORT_GRACE: Duration = Duration::from_secs(20);
const SEEDS: u64 = 60;
/// A control stops at the first seed that exposes its flaw.
const CONTROL_SEEDS: u64 = 200;

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

/// Strikes a fleet with random faults for about five minutes, and then mends them all.
fn endure(seed: u64, flaw: Option<Flaw>) -> Result<World, TwoOwners> {
    let mut world = World::new(seed);
    world.flaw = flaw;
    (0..=world.random.usize(..MACHINES)).for_each(|nth| world.start(nth, Some(SHORT_GRACE)));
    for _ in 0..80 {
        strike(&mut world);
        let pause = 11.0 * world.random.f64().powi(2);
        world.run(seconds(pause))?;
    }
    world.cuts.clear();
    world.mishaps = 0.0;
    world.start(0, Some(SHORT_GRACE));
    world.run(3 * SHORT_GRACE)?;
    Ok(world)
}

fn strike(world: &mut World) {
    let (machine, other) = (world.random.usize(..MACHINES), world.random.usize(..=DATABASE));
    match world.random.u8(..20) {
        0..4 => world.cuts.clear(),
        4 => world
            .cuts
            .retain(|&(from, to)| ![(machine, other), (other, machine)].contains(&(from, to))),
        5 | 6 => (0..MACHINES).for_each(|machine| world.sever(machine, DATABASE)),
        7..10 => world.sever(machine, DATABASE),
        10 => (0..=DATABASE).for_each(|other| world.sever(machine, other)),
        11 => _ = world.cuts.insert((machine, other)),
        12 => _ = world.cuts.insert((other, machine)),
        13 => world.machines[machine].server = None,
        14 => world.shut_down(machine),
        15..18 => {
            let is_earlier_release = world.random.u8(..6) == 0;
            world.start(machine, (!is_earlier_release).then_some(SHORT_GRACE));
        }
        18 => {
            let length = 25.0 * world.random.f64().powi(2);
            world.machines[machine].suspended_until = world.now + seconds(length);
        }
        _ => world.mishaps = world.random.choice([0.0, 0.0, 0.03, 0.2]).unwrap(),
    }
}

#[test]
fn no_network_ever_has_two_owners_and_each_gets_one_again() {
    for seed in 0..SEEDS {
        let world = endure(seed, None).unwrap_or_else(|both| panic!("seed {seed}: {both:?}"));
        assert_eq!(world.owners().unwrap().len(), NETWORKS, "seed {seed}");
    }
}

#[test]
fn the_check_fails_when_any_rule_is_broken() {
    for flaw in [
        Flaw::PromisesAreNotKept,
        Flaw::PromisesHideEarlierClaims,
        Flaw::NothingIsReserved,
        Flaw::ClocksStandStillInSuspension,
    ] {
        assert!((0..CONTROL_SEEDS).any(|seed| endure(seed, Some(flaw)).is_err()), "{flaw:?}");
    }
}

/// Runs a scenario on several seeds, each with a fleet that has spread its networks.
fn with_fleet(graces: &[Option<Duration>], scenario: impl Fn(&mut World)) {
    for seed in 0..8 {
        let mut world = World::new(seed);
        graces.iter().enumerate().for_each(|(machine, grace)| world.start(machine, *grace));
        world.run(seconds(10.0 + 0.05 * seed as f64)).unwrap();
        assert_eq!(served(&world), NETWORKS);
        scenario(&mut world);
    }
}

fn served(world: &World) -> usize {
    world.owners().unwrap().len()
}

fn served_by(world: &World, machine: usize) -> usize {
    world.owners().unwrap().values().filter(|owner| **owner == machine).count()
}

fn lose_the_database(world: &mut World) {
    (0..MACHINES).for_each(|machine| world.sever(machine, DATABASE));
}

#[test]
fn a_fleet_of_any_size_rides_out_five_minutes_without_the_database_and_nothing_moves() {
    for size in 1..=MACHINES {
        with_fleet(&vec![Some(GRACE); size], |world| {
            let before = world.owners().unwrap();
            lose_the_database(world);
            assert_eq!(world.run(seconds(300.0)).unwrap(), NETWORKS);
            // The servers find the database again one after another.
            for machine in 0..size {
                world.cuts.retain(|&(from, to)| from != machine && to != machine);
                assert_eq!(world.run(seconds(0.3)).unwrap(), NETWORKS);
            }
            assert_eq!(world.run(seconds(10.0)).unwrap(), NETWORKS);
            assert_eq!(world.owners().unwrap(), before);
        });
    }
}

#[test]
fn owners_stop_when_the_grace_is_over() {
    with_fleet(&[Some(SHORT_GRACE); 2], |world| {
        lose_the_database(world);
        world.run(SHORT_GRACE).unwrap();
        assert_eq!(served(world), 0);
    });
}

#[test]
fn a_crash_is_mended_within_a_term_and_two_ticks_whichever_release_survives() {
    for fleet in [[Some(GRACE); 2], [Some(GRACE), None], [None, Some(GRACE)]] {
        with_fleet(&fleet, |world| {
            world.machines[0].server = None;
            world.run(seconds(3.8)).unwrap();
            assert_eq!(served_by(world, 1), NETWORKS);
        });
    }
}

#[test]
fn an_owner_that_alone_has_lost_the_database_is_relieved() {
    with_fleet(&[Some(GRACE); 2], |world| {
        world.sever(0, DATABASE);
        world.run(seconds(5.5)).unwrap();
        assert_eq!(served_by(world, 1), NETWORKS);
    });
}

#[test]
fn in_an_outage_a_shutdown_stops_nobody_else_and_a_crash_stops_all() {
    with_fleet(&[Some(GRACE); 4], |world| {
        lose_the_database(world);
        world.shut_down(0);
        assert_eq!(world.run(seconds(60.0)).unwrap(), NETWORKS - 1);
        world.machines[1].server = None;
        world.run(seconds(3.0)).unwrap();
        assert_eq!(served(world), 0);
    });
}

#[test]
fn a_newcomer_of_either_release_waits_the_grace_out() {
    for newcomer in [Some(GRACE), None] {
        with_fleet(&[Some(GRACE); 2], |world| {
            (0..2).for_each(|machine| world.sever(machine, DATABASE));
            world.start(2, newcomer);
            assert_eq!(world.run(seconds(300.0)).unwrap(), NETWORKS);
            assert_eq!(served_by(world, 2), 0);
            world.run(seconds(62.0)).unwrap();
            assert_eq!(served_by(world, 2), NETWORKS);
        });
    }
}

#[test]
fn servers_that_all_restart_where_they_were_do_not_wait_for_the_grace() {
    with_fleet(&[Some(GRACE); 2], |world| {
        (0..2).for_each(|machine| world.start(machine, Some(GRACE)));
        world.run(seconds(4.0)).unwrap();
        assert_eq!(served(world), NETWORKS);
    });
}
