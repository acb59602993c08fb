//! Tests of the search for paths between two nodes.

use super::*;

fn id(text: impl ToString) -> Id {
    Id::new(&text.to_string()).unwrap()
}

fn link(name: impl ToString, from: usize, to: usize, capacity: f64) -> Link {
    Link { ends: Some((id(from), id(to))), ..Link::new(id(name), capacity) }
}

fn every_path(links: &[Link], visited: &[Id], to: &Id) -> Vec<Path> {
    let at = visited.last().unwrap();
    if at == to {
        return vec![vec![]];
    }
    let mut paths = Vec::new();
    for link in links {
        let (from, next) = link.ends.clone().unwrap();
        if from == *at && !visited.contains(&next) {
            for rest in every_path(links, &[visited, &[next]].concat(), to) {
                paths.push([vec![link.id.clone()], rest].concat());
            }
        }
    }
    paths
}

#[test]
fn finds_the_shortest_and_then_widest_of_all_loopless_paths() {
    let mut routed = 0;
    for seed in 0..1000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let links: Vec<_> =
            (0..24).map(|n| link(n, rng.usize(..7), rng.usize(..7), rng.u8(1..6).into())).collect();
        let ends = Ends { from: id(0), to: id(1), max_paths: rng.usize(1..8) };
        let mut all = every_path(&links, &[id(0)], &id(1));
        let capacity = |id: &Id| links[id.parse::<usize>().unwrap()].capacity as u8;
        let rank = |path: &Path| (path.len(), Reverse(path.iter().map(capacity).min()));
        all.sort_by_key(rank);

        let found = Router::new(&links).paths(&ends).unwrap_or_default();
        let expected = all.iter().take(ends.max_paths).map(rank);
        assert!(found.iter().map(rank).eq(expected), "seed {seed}");
        assert!(found.iter().all(|path| all.contains(path)), "seed {seed}");
        routed += usize::from(found.len() > 2);
    }
    assert!(routed > 100);
}

#[test]
fn a_link_that_is_down_is_the_last_resort() {
    let links = [link("direct", 0, 1, 0.0), link("out", 0, 2, 1.0), link("back", 2, 1, 1.0)];
    let paths = Router::new(&links).paths(&Ends { from: id(0), to: id(1), max_paths: 2 });
    assert_eq!(paths.unwrap(), [vec![id("out"), id("back")], vec![id("direct")]]);
}

#[test]
fn the_wider_of_two_parallel_links_is_taken_even_before_a_narrower_one() {
    let links = [link("a", 0, 1, 10.0), link("b", 0, 1, 1000.0), link("c", 1, 2, 1.0)];
    let paths = Router::new(&links).paths(&Ends { from: id(0), to: id(2), max_paths: 1 });
    assert_eq!(paths.unwrap(), [vec![id("b"), id("c")]]);
}
