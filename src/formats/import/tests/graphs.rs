//! Importing GraphML, GML and node-link JSON.

use super::{
    Options, assert_refused, both_ways, capacities, choosing, demands, import, import_with_remarks,
};
use crate::formats::import::NodeNames;

#[test]
fn a_name_that_is_one_nodes_id_and_anothers_label_needs_a_choice() {
    const GML: &str = r#"graph [ node [ id 0 label "1" ] node [ id 1 label "2" ] node [ id 2 label "3" ]
        edge [ source 0 target 1 capacity "10M" ] edge [ source 1 target 2 capacity "99M" ] ]"#;
    let read =
        |table, node_names| import(GML, Some(table), Options { node_names, ..Options::default() });
    for table in ["from,to\n1,2", ",1,2\n1,0,5\n2,0,0"] {
        assert_refused(
            read(table, None),
            "line 2: from: \"1\" is both the id of one node and the label",
        );
        for (names, link) in [(NodeNames::Label, "0-1"), (NodeNames::Id, "1-2")] {
            assert_eq!(read(table, Some(names)).unwrap().sources[0].paths[0].join(" "), link);
        }
    }
    assert_eq!(demands(&read("from,to,bw\n0,3,1", None).unwrap()), [("0>2", 1.0)]);
    assert_refused(read("from,to\n0,3", Some(NodeNames::Label)), "no node has the label \"0\"");
}

#[test]
fn undirected_edges_that_are_listed_both_ways_get_a_note() {
    let file = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 bw 1 ] edge [ source 1 target 0 bw 1 ] ]";
    let (network, remarks) = import_with_remarks(file, None, Options::default()).unwrap();
    assert!(network.links.len() == 4 && remarks.contains("read as parallel links"), "{remarks}");
}

fn gml_with(attributes: &str) -> String {
    format!(
        "graph [ directed 1 node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {attributes} ] ]"
    )
}

#[test]
fn a_capacity_is_read_from_any_usual_attribute() {
    for (attributes, capacity) in [
        ("LinkLabel \"45 Mbps DS-3\"", 45e6),
        ("LinkLabel \"2x10Gb/s\"", 2e10),
        ("LinkLabel \"E1\"", 2.048e6),
        ("LinkSpeed \"10\" LinkSpeedUnits \"G\" LinkSpeedRaw 1e10", 1e10),
        ("capacity NAN bandwidth \"100GbE\"", 1e11),
        ("capacity_MBps 2", 16e6),
        ("bw 5", 5.0),
        ("label \"10GE\"", 1e10),
        ("label \"e1\"", 7.0),
        ("speed \"fast\"", 7.0),
    ] {
        let options = Options { default_capacity: Some(7.0), ..Options::default() };
        assert_eq!(
            capacities(&import(gml_with(attributes), None, options).unwrap()),
            [("0-1", capacity)],
            "{attributes}"
        );
    }
    let weighted = gml_with("weight 3");
    assert_refused(import(&weighted, None, Options::default()), "if one of [\"weight\"] holds it");
    assert_eq!(
        capacities(&import(&weighted, None, choosing("capacity=weight (Gbps)")).unwrap()),
        [("0-1", 3e9)]
    );
    assert_eq!(
        capacities(&import(gml_with("capacity 3"), None, both_ways()).unwrap()),
        [("0-1", 3.0), ("1-0", 3.0)]
    );
}

#[test]
fn nan_is_a_missing_capacity_in_every_format() {
    for file in [
        &gml_with("capacity NAN"),
        &gml_with("LinkSpeedRaw NAN"),
        "from,to,Capacity (Gbps)\n0,1,NaN",
        "from,to,capacity\n0,1,#N/A",
        r#"{"directed": true, "nodes": [{"id": 0, "name": "a \"NaN", "pos": [NaN, 1]}, {"id": 1}],
            "edges": [{"source": 0, "target": 1, "capacity": NaN, "delay": -Infinity}]}"#,
        r#"<graphml><graph edgedefault="directed"><node id="0"/><node id="1"/>
            <edge source="0" target="1"><data key="capacity">nan</data></edge></graph></graphml>"#,
    ] {
        assert_refused(import(file, None, Options::default()), "has no capacity");
        let options = Options { default_capacity: Some(7.0), ..Options::default() };
        assert_eq!(capacities(&import(file, None, options).unwrap()), [("0-1", 7.0)], "{file}");
    }
}

#[test]
fn the_graphs_in_group_nodes_are_part_of_the_network() {
    const NESTED: &str = r#"<graphml xmlns:y="y"><key id="c" for="edge" attr.name="capacity"/>
      <graph edgedefault="undirected">
        <node id="n0" yfiles.foldertype="group"><data key="g"><y:NodeLabel>Oslo</y:NodeLabel></data>
          <graph edgedefault="directed">
            <node id="n0::n0"><data key="g"><y:ShapeNode><y:Geometry x="3" y="4"/>
              <y:NodeLabel>Oslo<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>
            <node id="n0::n1"/>
            <edge source="n0::n0" target="n0::n1"><data key="c">1G</data></edge>
          </graph></node>
        <node id="n1"/>
        <edge source="n0::n1" target="n1"><data key="g"><y:EdgeLabel>10GE</y:EdgeLabel></data></edge>
      </graph></graphml>"#;
    let network = import(NESTED, Some("from,to,bw\nOslo,n1,5"), Options::default()).unwrap();
    assert_eq!(
        capacities(&network),
        [("n0::n0-n0::n1", 1e9), ("n0::n1-n1", 1e10), ("n1-n0::n1", 1e10)]
    );
    assert_eq!(demands(&network), [("n0::n0>n1", 5.0)]);
    assert_eq!(network.nodes[0].position, Some((3.0, -4.0)));
    assert_refused(
        import("<graphml><graph/>\n<graph/></graphml>", None, Options::default()),
        "line 2: a file may hold only one graph",
    );
}
