//! Tests of importing that span the formats, and the helpers that the other tests share.

mod damage;
mod datasets;
mod graphs;
mod policy;
mod tables;

use std::path::PathBuf;

use super::{DecimalMark, Draft, Options};
use crate::{
    algorithm::{Algorithm, Outcome, solve_network},
    formats::{NetworkFile, decode, read_network},
    model::{Ends, Network, Router},
};

fn import(
    topology: impl AsRef<[u8]>,
    demands: Option<&str>,
    options: Options,
) -> Result<Network, String> {
    import_with_remarks(topology, demands, options).map(|(network, _)| network)
}

fn import_with_remarks(
    topology: impl AsRef<[u8]>,
    demands: Option<&str>,
    options: Options,
) -> Result<(Network, String), String> {
    let read = || {
        let mut draft = Draft::of_topology(&decode(topology.as_ref())?.text, options)?;
        demands.map(|demands| draft.replace_demands(demands)).transpose()?;
        let (network, remarks) = draft.finish()?;
        Ok((network, remarks.join("\n")))
    };
    read().map_err(|error: crate::formats::FileError| error.to_string())
}

fn capacities(network: &Network) -> Vec<(&str, f64)> {
    network.links.iter().map(|link| (&*link.id, link.capacity)).collect()
}

fn demands(network: &Network) -> Vec<(&str, f64)> {
    network
        .sources
        .iter()
        .map(|source| (&*source.id, source.max_rate.unwrap_or(f64::INFINITY)))
        .collect()
}

fn both_ways() -> Options {
    Options { both_ways: true, ..Options::default() }
}

fn choosing(column: &str) -> Options {
    Options { columns: vec![column.parse().unwrap()], ..Options::default() }
}

#[track_caller]
fn assert_refused(result: Result<Network, String>, cause: &str) {
    let message = result.unwrap_err();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn a_format_that_is_not_known_is_called_that() {
    for file in [
        "digraph G {\n graph [rankdir=LR];\n a -> b [capacity=10, color=red];\n}",
        "*Vertices 2\n1 \"a\"\n2 \"b\"\n*Edges\n1 2 10",
        "links:\n  - {from: a, to: b}\n  - {from: b, to: c}",
        "[\n {\"from\": \"a\", \"to\": \"b\"},\n {\"from\": \"b\", \"to\": \"c\"}\n]",
        "{\"elements\": []}",
        "<gexf><graph/></gexf>",
        "<network><name>default</name></network>",
        "[[links]]\nid = \"a\"\ncapacity = 1",
        "Dear all, here is the network.",
        "\x7fELF\x02\x01\0\0",
    ] {
        assert_refused(import(file, None, Options::default()), "format of this file is not known");
    }
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    const CLEAN: &str = "from,to,capacity\nZürich,Bern,10G\nBern,Zürich,2.5G\n";
    let expected = import(CLEAN, None, Options::default()).unwrap();
    assert_eq!(capacities(&expected), [("Zürich-Bern", 1e10), ("Bern-Zürich", 2.5e9)]);

    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let encoded = [
        utf16(&format!("\u{feff}{CLEAN}")),
        utf16(CLEAN),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
    ];
    let typed = [
        &format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        &CLEAN.replace('\n', "\r"),
        "Our links, May\n\nCAPACITY,To,From,Notes\n10 Gbps,Bern,Zürich,new\n,,,\n\n2500M,Zürich,Bern\n",
        "sep=;\nfrom;to;capacity\nZürich;Bern;10.000 Mbit/s\nBern;Zürich;2,5 Gbit/s\n",
        "from,to,capacity\nZürich,Bern,\"10,000 Mbit/s\"\nBern,Zürich,2 500 mbps\n",
        "Source\tTarget\tBandwidth (Gbps)\nZürich\tBern\t10\nBern\tZürich\t2.5\n",
        "| from | to | bw |\n|---|---|--:|\n| Zürich | Bern | 10G |\n| Bern | Zürich | 2.5G |\n",
        "From,To,Commit Rate\nZürich,Bern,10000000\nBern,Zürich,2500000\n",
        "FROM,TO,CAPACITY (MBPS)\nZürich,Bern,10000\nBern,Zürich,2500\n",
        "src, dst, capacity_mbps\nZürich, \"Bern\", 1E+04\nBern, Zürich, 2.5G\n",
    ];
    for bytes in encoded.into_iter().chain(typed.map(Vec::from)) {
        assert_eq!(
            import(&bytes, None, Options::default()).as_ref(),
            Ok(&expected),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn what_is_ambiguous_or_missing_is_refused_with_its_line() {
    const UNCLEAR: &str = "id;capacity\r\n\r\na;1,500\r\n";
    for (file, message) in [
        (UNCLEAR, "line 3: capacity: \"1,500\" could be 1500 or 1.500"),
        (
            "id;capacity\na;1,5\nb;2.5\n",
            "line 3: capacity: \"2.5\" is not a number in a file whose decimal mark is ','",
        ),
        ("id,capacity\na,10,500\n", "line 2: the cell \"500\" has no heading"),
        (
            "id,capacity,notes\na,10,000 Mbit/s\n",
            "line 2: \"10,000 Mbit/s\" may be one rate or two",
        ),
        ("id,capacity,notes\na,1,\"new\nb,2,\n", "line 2: a quote opens a cell here"),
        ("PK\x03\x04", "this is a workbook"),
        (
            "id,capacity\na,1\nb,\n",
            "line 3: this link has no capacity; give one with --default-capacity",
        ),
        ("id,capacity\na,1\na,2\n", "line 3: id: \"a\" is also on line 2"),
        ("id,capacity\na,1\nTotal,1\n", "line 3: this looks like a row of totals"),
        ("id,speed,capacity\n", "line 1: the columns \"speed\" and \"capacity\" both mean"),
        ("a,b,10\n", "found no header row"),
        (
            "graph [\nnode [ id 0 ]\nedge [ source 0 target 1 ] ]",
            "line 3: target: there is no node \"1\"",
        ),
        ("graph [\nnode [ id 0 ]", "line 1: this list is never closed"),
        (&format!("graph [ {}", "a [ ".repeat(100_000)), "line 1: lists are nested over 64 deep"),
        (
            &format!("<graphml>{}", "<a>".repeat(100_000)),
            "line 1: elements are nested over 64 deep",
        ),
        ("<graphml>\n<graph>", "line 2: an element is never closed"),
        ("<html/>", "the format of this file is not known (it is XML whose root is \"html\")"),
    ] {
        let found = import(file, None, Options::default()).unwrap_err();
        assert!(found.starts_with(message), "{found}");
    }
    let told = Options { decimal_mark: Some(DecimalMark::Comma), ..Options::default() };
    assert_eq!(import(UNCLEAR, None, told).unwrap().links[0].capacity, 1.5);
}

const GML: &str = r#"Creator "a tool"
graph [
  node [ id 0 label "A&B" Longitude 1 Latitude 2 ]  # a comment
  node [ id 1 label "twin" ]
  node [ id 2 label "twin" ]
  edge [ source 0 target 1 LinkSpeedRaw 1e9 ]
  edge [ source 1 target 0 LinkLabel "OC-192c" ]
  edge [ source 1 target 2 LinkLabel "100-155 Mbit/s" ]
  edge [ source 2 target 2 ]
]"#;

#[test]
fn three_formats_of_one_graph_agree() {
    let graphml = r#"<graphml><key id="k" for="edge" attr.name="LinkSpeedRaw"/>
        <key id="a" attr.name="label"><default>twin</default></key><graph edgedefault="undirected">
        <node id="0"><data key="a">A&amp;B</data><data key="x">1</data><data key="y">2</data></node>
        <node id="1"/><node id="2"/><edge source="2" target="1"/>
        <edge source="0" target="1"><data key="k">9953280000</data></edge>
        <edge source="0" target="1"><data key="k">1e9</data></edge></graph></graphml>"#;
    let json = r#"{"nodes": [{"id": 0, "name": "A&B", "pos": [1, 2]}, {"id": 1, "name": "twin"}, {"id": 2, "name": "twin"}],
        "edges": [{"source": 0, "target": 1, "capacity": "1G"}, {"source": 0, "target": 1, "capacity": 9953280000}, {"source": 1, "target": 2}]}"#;
    let read = |file| {
        import(file, None, Options { default_capacity: Some(7.0), ..Options::default() }).unwrap()
    };
    let network = read(GML);
    assert_eq!(
        capacities(&network),
        [
            ("0-1", 9.95328e9),
            ("0-1#2", 1e9),
            ("1-0", 9.95328e9),
            ("1-0#2", 1e9),
            ("1-2", 7.0),
            ("2-1", 7.0)
        ]
    );
    assert_eq!([read(graphml), read(json)], [network.clone(), network]);
    assert!(
        import(GML, None, Options::default())
            .unwrap_err()
            .starts_with("line 8: the edge from \"1\" to \"2\" has no capacity")
    );
}

#[test]
fn demands_name_nodes_by_id_or_by_a_label_that_only_one_has() {
    let read = |demands| {
        import(GML, Some(demands), Options { default_capacity: Some(7.0), ..Options::default() })
    };
    let sources =
        read("from,to,demand,weight,path\nA&B,2,5M,3\n0,2,0\n,,,,\"2-1,1-0\"").unwrap().sources;
    let found: Vec<_> = sources
        .iter()
        .map(|source| (&*source.id, source.max_rate, source.paths[0].len()))
        .collect();
    assert_eq!(found, [("0>2", Some(5e6), 2), ("demand", None, 2)]);
    assert_eq!(&*read("source,path\nbackup,2-1").unwrap().sources[0].id, "backup");
    assert!(
        read("from,to\n0,twin")
            .unwrap_err()
            .starts_with("line 2: to: several nodes have the label")
    );

    let matrix = r#"{"graph": {"demands": {"0": {"1": 4.5}}}, "nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 1, "target": 0, "capacity": 3}]}"#;
    assert_eq!(import(matrix, None, Options::default()).unwrap().sources[0].max_rate, Some(4.5));
}

#[test]
#[ignore = "needs the folder that SHADOWPRICE_TOPOLOGIES names"]
fn every_real_topology_imports_and_solves() {
    let folder = std::env::var_os("SHADOWPRICE_TOPOLOGIES").map(PathBuf::from);
    let folder = folder.expect("SHADOWPRICE_TOPOLOGIES must name a folder of topologies");
    let files = ["zoo", "node-link"]
        .into_iter()
        .flat_map(|name| std::fs::read_dir(folder.join(name)).unwrap());
    let files: Vec<_> =
        files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some()).collect();
    assert!(!files.is_empty());
    for path in files {
        let read = |path: &PathBuf, demands| {
            let options =
                Options { default_capacity: Some(1e9), max_paths: 2, ..Options::default() };
            import(std::fs::read(path).unwrap(), demands, options)
                .unwrap_or_else(|error| panic!("{path:?}: {error}"))
        };
        let (links, mut rng) = (read(&path, None).links, fastrand::Rng::with_seed(0));
        let (mut router, mut demands) = (Router::new(&links), String::from("from,to\n"));
        for _ in 0..60 {
            let [from, to] = [(); 2].map(|()| rng.choice(&links).unwrap().ends.clone().unwrap().0);
            if from != to
                && router.paths(&Ends { from: from.clone(), to: to.clone(), max_paths: 1 }).is_ok()
            {
                demands += &format!("{from},{to}\n");
            }
        }
        let network = read(&path, Some(&demands));
        assert!(network.sources.len() > 10, "{path:?}");
        if path.extension().is_some_and(|kind| kind == "gml") {
            assert!(network == read(&path.with_extension("graphml"), Some(&demands)), "{path:?}");
        }
        let written = read_network(&NetworkFile::of_network(&network).into_toml()).unwrap();
        assert!(written == network, "{path:?}");
        let solution = solve_network(&written, &Algorithm::default(), 5000, |_| {}).unwrap();
        assert_eq!(solution.outcome, Outcome::Optimal, "{path:?}");
    }
}
