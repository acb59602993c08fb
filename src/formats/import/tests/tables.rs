//! Importing CSV tables and matrices.

use super::{
    Options, assert_refused, both_ways, capacities, choosing, demands, import, import_with_remarks,
};
use crate::model::Id;

const TRIANGLE: &str = "from,to,capacity\nA,B,1G\nB,C,2G\nC,A,3G\n";

#[test]
fn both_ways_does_not_double_a_link_that_is_listed_both_ways() {
    let network =
        import("from,to,capacity\nA,B,1G\nB,A,1G\nB,C,2G\nC,D,8M\nD,C,1M", None, both_ways());
    assert_eq!(
        capacities(&network.unwrap()),
        [("A-B", 1e9), ("B-A", 1e9), ("B-C", 2e9), ("C-B", 2e9), ("C-D", 8e6), ("D-C", 1e6)]
    );
    for unclear in ["id,from,to,capacity\nx,A,B,1G\ny,B,A,1G", "from,to,bw\nA,B,1G\nA,B,1G\nB,A,1G"]
    {
        assert_refused(import(unclear, None, both_ways()), "line 2: links are listed both from");
    }
    assert_refused(
        import("from,to,bw\nA,B,1", Some("from,to\nB,A"), Options::default()),
        "--both-ways",
    );
}

#[test]
fn a_demand_takes_the_widest_of_the_shortest_routes() {
    let links = "from,to,capacity\nA,B,10M\nA,B,10G\nA,C,9G\nB,D,1G\nC,D,5G";
    let sources = import(links, Some("from,to\nA,B\nA,D"), Options::default()).unwrap().sources;
    let paths: Vec<_> = sources.iter().map(|source| source.paths[0].join(" ")).collect();
    assert_eq!(paths, ["A-B#2", "A-C C-D"]);
}

#[test]
fn a_demand_is_read_under_any_usual_heading() {
    for (heading, cell) in [
        ("bw", "8M"),
        ("Value", "8000000"),
        ("Mbps", "8"),
        ("[Mbit/s]", "8"),
        ("MB/s", "1"),
        ("BW_KBPS", "8000"),
        ("demandMbps", "8"),
        ("traffic_mbit_s", "8"),
        ("Load in Gbit/s", "0.008"),
        ("Flow (KiB/s)", "976.5625"),
        ("Volume (GB per day)", "86.4"),
        ("volume_MB_per_min", "60"),
        ("Rate (B/s)", "1M"),
        ("Rate (Gbps)", "8M"),
        ("Rate (Mbps)", "2x4"),
        ("value,unit", "8,Mbps"),
        ("demand\n-,-,[Mbit/s]", "8"),
        ("Demand（Mbps）", "8"),
        ("value,demand", "3,8M"),
    ] {
        let table = format!("from,to,{heading}\nA,B,{cell}");
        let network = import(TRIANGLE, Some(&table), Options::default()).unwrap();
        assert_eq!(demands(&network), [("A>B", 8e6)], "{table}");
    }
    let options = || Options { unit: Id::fixed("requests/s"), ..Options::default() };
    let network =
        import("id,capacity\napi,6k/min", Some("path,rate_rpm\napi,1.2k"), options()).unwrap();
    assert_eq!((network.links[0].capacity, network.sources[0].max_rate), (100.0, Some(20.0)));
    assert_refused(import("id,bw (MiB/s)\na,2G", None, Options::default()), "not a rate");
}

#[test]
fn a_demand_finds_its_node_however_an_accent_is_encoded() {
    let network = import(
        "from  to    bw\nZürich Bern 5",
        Some("from,to,bw\nZu\u{308}rich,Bern,1"),
        Options::default(),
    );
    assert_eq!(demands(&network.unwrap()), [("Zürich>Bern", 1.0)]);
}

#[test]
fn a_demand_that_is_missing_is_not_taken_for_no_limit() {
    assert_refused(
        import(TRIANGLE, Some("from,to,bw\nA,B,NaN"), Options::default()),
        "is a missing value",
    );
}

#[test]
fn a_column_of_any_name_can_be_chosen() {
    const TABLE: &str = "from,to,Busy hour (Mbps),Night\nA,B,5,2";
    let (network, remarks) =
        import_with_remarks(TRIANGLE, Some(TABLE), Options::default()).unwrap();
    assert_eq!(network.sources[0].max_rate, None);
    assert!(remarks.contains("--column \"demand=Night\""), "{remarks}");
    for (choice, rate) in
        [("demand=busy hour", 5e6), ("demand=Busy hour (Mbps)", 5e6), ("demand=Night (kbps)", 2e3)]
    {
        assert_eq!(
            demands(&import(TRIANGLE, Some(TABLE), choosing(choice)).unwrap()),
            [("A>B", rate)]
        );
    }
    assert_refused(
        import(TRIANGLE, Some(TABLE), choosing("demand=Day")),
        "line 1: --column demand=Day",
    );
    assert_refused(import(TRIANGLE, None, choosing("id=Day")), "found no such column");
    assert_refused(
        import("from,to,Size\nA,B,1", None, Options::default()),
        "--column capacity=NAME",
    );
}

#[test]
fn an_inventory_keeps_its_ids_and_rates() {
    const NAMED: &str = "ID,Name,Site A,Site Z,Port speed\n7,west,A,B,10GE";
    assert_eq!(capacities(&import(NAMED, None, Options::default()).unwrap()), [("7", 1e10)]);
    assert_eq!(capacities(&import(NAMED, None, choosing("id=Name")).unwrap()), [("west", 1e10)]);

    let ports = "Circuit ID,Side A,Side Z,Commit Rate,Port Speed\nx,A,B,,1000\ny,A,B,50,1000";
    assert_eq!(
        capacities(&import(ports, None, Options::default()).unwrap()),
        [("x", 1e6), ("y", 5e4)]
    );

    for heading in ["Commit rate (Kbps)", "Commit Rate"] {
        let export = format!(
            "ID,Circuit ID,Provider,Status,Side A,Side Z,{heading}\n\
             1,X-1,Acme,Active,Oslo,Rome,100000\n2,X-2,Acme,Planned,Rome,Oslo,2048\n3,IP,Acme,Active,Oslo,,10"
        );
        let (network, remarks) = import_with_remarks(export, None, both_ways()).unwrap();
        assert_eq!(
            capacities(&network),
            [("X-1", 1e8), ("X-1-back", 1e8), ("X-2", 2.048e6), ("X-2-back", 2.048e6), ("IP", 1e4)]
        );
        assert!(remarks.contains("the status \"Planned\""), "{remarks}");
    }
}

#[test]
fn a_bundle_of_circuits_is_not_read_as_an_exponent() {
    let read = |speed| import(format!("from,to,speed\nA,B,{speed}"), None, Options::default());
    assert_refused(read("16E1"), "write 16xE1 for circuits, or 160");
    assert_eq!(capacities(&read("16xE1").unwrap()), [("A-B", 32.768e6)]);
}

#[test]
fn a_matrix_reads_the_same_however_it_was_saved() {
    for matrix in [
        ",A,B,C\nA,0,1G,0\nB,0,0,2G\nC,3G,0,0",
        ",a,b,c,Notes\nA,0,1G,0,new\nB,0,0,2G,\nC,3G,0,0,",
        "    A   B   C\nA   0  1G   0\nB   0   0  2G\nC  3G   0   0",
        "From \\ To (Gbps);C;B;A\nA;;1,0;-\nB;2;x;\nC;-;NaN;3",
        "Traffic in Mbit/s\n\nO/D\tA\tB\tC\tTotal\nA\t\t1000\t\t1000\nB\t\t\t2000\t2000\nC\t3000\t\t\t3000\nTotal\t3000\t1000\t2000\t6000",
        "dst\\src,A,B,C\nB,1G,0,0\nC,0,2G,0\nA,0,0,3G",
        "src,A,B,C\ndst,,,\nB,1G,0,0\nC,0,2G,0\nA,0,0,3G",
        "\"A\",\"B\",\"C\"\n\"A\",0,1e9,0\n\"B\",0,0,2e9\n\"C\",3e9,0,0",
    ] {
        let network = import(matrix, Some(matrix), Options::default()).unwrap();
        assert_eq!(capacities(&network), [("A-B", 1e9), ("B-C", 2e9), ("C-A", 3e9)], "{matrix}");
        assert_eq!(demands(&network), [("A>B", 1e9), ("B>C", 2e9), ("C>A", 3e9)], "{matrix}");
    }
    for matrix in [",u,v\nu,0,5\nv,5,0", ",u,v\nu,,5\nv,,", ",u,v\nu\nv,5"] {
        let network = import(matrix, None, both_ways()).unwrap();
        assert!(network.links.iter().map(|link| link.capacity).eq([5.0, 5.0]), "{matrix}");
    }
}

#[test]
fn a_matrix_that_is_out_of_shape_is_refused() {
    for (matrix, cause) in [
        (
            ",Oslo,Rome\nOslo,0,1\nRoma,1,0",
            "line 3: the matrix has no column for \"Roma\"; did you",
        ),
        (",A,B,C\nA,0,1,1\nB,1,0,1", "line 1: the matrix has no row for \"C\""),
        (",A,B,C\nA,0,1\nB,1,0,1\nC,1,1,0", "line 2: this row has 2 values"),
        (",A,B\nA,0,1\nB,1,0\nB,1,0", "line 4: each row needs a name of its own"),
        (",A,B\nA,0,fast\nB,1,0", "line 2: in the column \"B\": \"fast\" is not a rate"),
        ("1,2,3\n2,3,1\n3,1,2", "found no header row"),
    ] {
        assert_refused(import(matrix, None, Options::default()), cause);
    }
}
