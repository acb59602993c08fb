//! Importing groups, priorities, uses and the units of links.

use super::{Options, assert_refused, capacities, choosing, import, import_with_remarks};
use crate::{
    formats::{NetworkFile, read_network},
    model::Id,
};

const LINKS: &str =
    "id,from,to,capacity,link_unit\ncalls,a,b,6000/min,\ntokens,b,c,5.4M/min,tokens/s";

fn requests() -> Options {
    Options { unit: Id::fixed("requests/s"), ..Options::default() }
}

#[test]
fn demands_bring_their_groups_priorities_and_uses() {
    let expected = read_network(
        "unit = 'requests/s'
        links = [
          { id = 'calls', from = 'a', to = 'b', capacity = 100 },
          { id = 'tokens', from = 'b', to = 'c', capacity = 90000, unit = 'tokens/s' },
        ]
        groups = [{ id = 'chat/eval' }, { id = 'reindex' }]
        sources = [
          { id = 'x', from = 'a', to = 'c', group = 'chat/eval', uses = { calls = 0.5, tokens = 4000 } },
          { id = 'y', from = 'a', to = 'c', group = 'reindex', priority = -1 },
          { id = 'z', from = 'a', to = 'b' },
        ]",
    )
    .unwrap();
    for demands in [
        "id,from,to,group,priority,uses\nx,a,c,chat/eval,,calls=0.5; tokens=4k\ny,a,c,reindex,-1,\nz,a,b",
        "id,from,to,Group,Priority,Uses\nx,a,c,chat/eval,NaN,\"tokens = 4,000, calls = 0.5\"\n\
         y,a,c,reindex,-1.0,-\nz,a,b,-,,",
        "id;from;to;group;priority;uses\nx;a;c;chat/eval;;calls=0,5|tokens=4000\ny;a;c;reindex;−1;\nz;a;b",
    ] {
        let network = import(LINKS, Some(demands), requests()).unwrap();
        assert_eq!(network, expected, "{demands}");
        assert_eq!(read_network(&NetworkFile::of_network(&network).into_toml()).unwrap(), expected);
    }
}

#[test]
fn a_bad_cell_is_refused_with_its_line() {
    for (cells, cause) in [
        ("a//b,,", "needs a name on each side"),
        (",9,", "must be between -8 and 8, not 9"),
        (",1.5,", "\"1.5\" is not a whole number"),
        (",high,", "\"high\" is not a whole number"),
        (",,400", "must be LINK=N"),
        (",,calls=0", "must be above 0"),
        (",,calls=1;calls=2", "named twice"),
        (",,tokens=400", "link \"tokens\" is not on any of its paths"),
    ] {
        let demands = format!("from,to,group,priority,uses\na,b,g,1,calls=2\na,b,{cells}");
        let message = import(LINKS, Some(&demands), requests()).unwrap_err();
        assert!(message.contains("line 3") && message.contains(cause), "{message}");
    }
    let per_minute = "id,capacity,link_unit\ntokens,5M,tokens/min";
    assert_refused(import(per_minute, None, requests()), "must have the same period");
}

#[test]
fn a_column_that_only_shares_the_name_is_left_unread() {
    let (links, demands) = ("from,to,bw\na,b,1G", "from,to,priority,uses\na,b,high,backups");
    let (network, remarks) = import_with_remarks(links, Some(demands), Options::default()).unwrap();
    assert_eq!(network.sources[0].policy, None);
    assert!(remarks.contains("the column \"priority\" is not read"), "{remarks}");
    assert_refused(import(links, Some(demands), choosing("priority=priority")), "whole number");
}

#[test]
fn the_column_unit_still_converts_to_the_unit_of_the_link() {
    let links = "id,capacity,unit,link_unit\ncalls,60,rpm,\ntokens,600,tokens/min,tokens/s";
    let network = import(links, None, requests()).unwrap();
    assert_eq!(capacities(&network), [("calls", 1.0), ("tokens", 10.0)]);
}
