//! SNDlib and REPETITA.

use super::{Options, assert_refused, capacities, demands, import, import_with_remarks};
use crate::model::Id;

pub(super) const NATIVE: &str = "?SNDlib native format; type: network; version: 1.0
# two links
META (
  unit  = MBITPERSEC
  origin  = made up (for a test
)
NODES (
  A ( 1.5 2.5 )
  B
  C
)
LINKS (
  L1 ( A B ) 100.00 0.00 0.00 0.00 ( 400.00 9.00 )
  L2 ( B C ) 0.00 0.00 0.00 0.00 ( 40.00 9.00 )
)
DEMANDS (
  D1 ( C A ) 2 3.50 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P0 ( L2 L1 )
  )
)
";

pub(super) const XML: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<network version="1.0"><meta><unit>MBITPERSEC</unit></meta><networkStructure>
<nodes><node id="A"><coordinates><x>1.5</x><y>2.5</y></coordinates></node><node id="B"/><node id="C"/></nodes>
<links>
<link id="L1"><source>A</source><target>B</target><preInstalledModule><capacity>100.0</capacity></preInstalledModule></link>
<link id="L2"><source>B</source><target>C</target><additionalModules><addModule><capacity>40.0</capacity></addModule></additionalModules></link>
</links></networkStructure>
<demands><demand id="D1"><source>C</source><target>A</target><demandValue> 7 </demandValue></demand></demands>
</network>"#;

#[test]
fn both_sndlib_formats_give_one_network() {
    let (network, remarks) = import_with_remarks(NATIVE, None, Options::default()).unwrap();
    assert_eq!(capacities(&network), [("A-B", 1e8), ("B-A", 1e8), ("B-C", 4e7), ("C-B", 4e7)]);
    assert_eq!(demands(&network), [("D1", 7e6)]);
    assert!(
        remarks.contains("its one module") && remarks.contains("admissible paths"),
        "{remarks}"
    );
    assert_eq!(import(XML, None, Options::default()).unwrap(), network);

    let options =
        Options { unit: Id::fixed("kbit/s"), default_capacity: Some(5.0), ..Options::default() };
    assert_eq!(
        capacities(&import(XML, None, options).unwrap())[1..3],
        [("B-A", 1e5), ("B-C", 5.0)]
    );
}

#[test]
fn sndlib_links_that_are_all_listed_both_ways_are_not_doubled() {
    let file = NATIVE.replace("L2 ( B C )", "L2 ( B A )").replace("( C A )", "( B A )");
    assert_eq!(
        capacities(&import(file, None, Options::default()).unwrap()),
        [("A-B", 1e8), ("B-A", 4e7)]
    );
}

#[test]
fn an_sndlib_matrix_replaces_the_demands_in_its_own_unit() {
    const MATRIX: &str =
        "META (\nunit = BITSPERSEC\n)\nLINKS (\n)\nDEMANDS (\nA_B ( A B ) 1 0.5 UNLIMITED\n)";
    assert_eq!(demands(&import(XML, Some(MATRIX), Options::default()).unwrap()), [("A_B", 0.5)]);
    let table = import("from,to,bw\nC,A,1G", Some(XML), Options::default());
    assert_eq!(demands(&table.unwrap()), [("D1", 7e6)]);
    assert_refused(import(MATRIX, None, Options::default()), "give it with --demands");
}

#[test]
fn a_faulty_sndlib_file_is_refused_with_its_line() {
    for (old, new, cause) in [
        (
            "40.00 9.00",
            "40.00 9.00 80.00 12.00",
            "line 14: the link \"L2\" has no installed capacity",
        ),
        ("( A B ) 100.00", "( A ) 100.00", "line 13: expected a link"),
        ("( A B )", "( A Z )", "line 13: target: there is no node \"Z\""),
        ("3.50", "much", "line 17: value: \"much\" is not a number"),
        ("MBITPERSEC", "ERLANG", "line 4: unit:"),
        ("  )\n)\n", "", "line 19: this section is never closed"),
        ("type: network", "type: model", "line 1: this SNDlib file is a model"),
    ] {
        assert_refused(import(NATIVE.replace(old, new), None, Options::default()), cause);
    }
}

#[test]
fn repetita_counts_in_kilobits_and_names_nodes_by_position() {
    const GRAPH: &str = "NODES 2\nlabel x y\n1 0.0 0.0\n0 0.0 0.0\n\n\
        EDGES 2\nlabel src dest weight bw delay\nedge_0 0 1 10 2400000 1\nedge_1 1 0 10 100 1\n";
    const DEMANDS: &str = "DEMANDS 2\nlabel src dest bw\nd0 0 0 9\nd1 0 1 250\n";
    let network = import(GRAPH, Some(DEMANDS), Options::default()).unwrap();
    assert_eq!(capacities(&network), [("0-1", 2.4e9), ("1-0", 1e5)]);
    assert_eq!(demands(&network), [("d1", 2.5e5)]);
    assert_eq!(network.sources[0].paths[0].join(" "), "0-1");

    let cut = GRAPH.replace("EDGES 2", "EDGES 3");
    assert_refused(import(cut, None, Options::default()), "line 6: this section announces 3 rows");
    assert_refused(import(GRAPH, Some(GRAPH), Options::default()), "the file has no demands");
}
