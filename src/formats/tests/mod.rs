//! Reading and writing network files.

mod groups;
mod rates;

use super::{NetworkFile, decode, parse_utility, read_network};
use crate::model::Utility;

const EVERY_KEY: &str = r#"
unit = "B/s"
algorithm = "virtual-queue"
tolerance = 1e-3
parameters = { alpha = 2.5 }
links = [
  { id = "a-b", capacity = "8 Gbit/s", from = "a", to = "b", congestion_cost = 1e-20 },
  { id = "zürich \"2\"", capacity = 0 },
]
sources = [
  { id = "log", from = "a", to = "b", max_paths = 3, utility = { weight = 2, offset = "1k" } },
  { id = "fair", paths = [["a-b"]], utility = { kind = "alpha_fair", alpha = 2 }, min_rate = "1M" },
  { id = "linear", paths = [["a-b"], ["zürich \"2\""]], utility = { kind = "linear" }, max_rate = 0.1 },
  { id = "steps", paths = [["a-b"]], utility = { kind = "piecewise_linear", points = [[0, 0], ["1M", 3]] } },
  { id = "bowl", paths = [["a-b"]], utility = { kind = "quadratic", linear = -1, quadratic = 2 } },
]
nodes = [{ id = "a", label = "Aarau", x = 8.04, y = 47.39 }, { id = "b" }]
"#;

#[test]
fn a_network_survives_writing_in_both_formats() {
    let network = read_network(EVERY_KEY).unwrap();
    assert_eq!(network.links[0].capacity, 1e9);
    assert_eq!(network.sources[0].utility, Utility::Log { weight: 2.0, offset: 1e3 });

    let file = || NetworkFile::of_network(&network);
    let toml = file().into_toml();
    assert!(toml.contains(r#"capacity = "1G""#), "{toml}");
    for text in [toml, serde_json::to_string(&file()).unwrap()] {
        assert_eq!(read_network(&text).unwrap(), network, "{text}");
    }
}

#[test]
fn a_rate_is_not_shortened_where_the_unit_has_a_prefix_of_its_own() {
    let network =
        read_network("unit = 'Mbit/s'\nlinks = [{ id = 'a', capacity = 22000 }]").unwrap();
    assert_eq!(read_network(&NetworkFile::of_network(&network).into_toml()).unwrap(), network);
}

#[test]
fn files_saved_on_windows_read_the_same_and_a_guess_is_owned_up_to() {
    let text = EVERY_KEY.replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let legacy = encoding_rs::WINDOWS_1252.encode(&text).0;
    for bytes in [marked.as_bytes(), &utf16, &legacy] {
        assert_eq!(
            read_network(&decode(bytes).unwrap().text).unwrap(),
            read_network(EVERY_KEY).unwrap()
        );
    }
    assert!(decode(&legacy).unwrap().doubt.unwrap().starts_with("line 8: this is not UTF-8"));
    let mixed = decode(&[text.as_bytes(), &legacy].concat()).err().unwrap();
    assert!(mixed.to_string().contains("this is not UTF-8 text"), "{mixed}");
}

#[test]
fn a_bad_value_is_refused_with_its_field_line_and_cause() {
    let long = format!("id = {:?}", "x".repeat(201));
    let link = |keys: &str| format!("[[links]]\nid = 'a'\ncapacity = 1\n[[links]]\n{keys}");
    let source =
        |keys: &str| link(&format!("id = 'up'\ncapacity = 1\n[[sources]]\nid = 's'\n{keys}"));
    let utility = |keys: &str| source(&format!("paths = [['a']]\nutility = {{ {keys} }}"));
    for (text, field, line, cause) in [
        (link("id = 'b'\ncapacity = nan"), "links[1].capacity", 6, "finite"),
        (link("id = 'b'\ncapacity = inf"), "links[1].capacity", 6, "finite"),
        (link("id = 'b'\ncapacity = -1"), "links[1].capacity", 6, "negative"),
        (link("id = 'b'\ncapacity = '10 apples'"), "links[1].capacity", 6, "not a rate"),
        (link("id = 'b'\ncapacity = true"), "links[1].capacity", 6, "a number, or text"),
        (link("id = 'b'\ncapacty = 1"), "links[1].capacty", 6, "did you mean \"capacity\""),
        (link("id = 'b'"), "links[1].capacity", 4, "missing"),
        (link("id = 'a'\ncapacity = 1"), "links[1].id", 5, "duplicate"),
        (link("id = ''"), "links[1].id", 5, "empty"),
        (link(&long), "links[1].id", 5, "limit is 200"),
        (link("id = \"a\\u001b\""), "links[1].id", 5, "control character"),
        (source("paths = [['a', 'upp']]"), "sources[0].paths[0][1]", 9, "did you mean \"up\""),
        (source("paths = [['a', 'up', 'a']]"), "sources[0].paths[0][2]", 9, "twice"),
        (source("paths = [['a'], ['up', ' ']]"), "sources[0].paths[1][1]", 9, "empty"),
        (source("paths = [['a', 7]]"), "sources[0].paths[0][1]", 9, "expected a string"),
        (source("paths = ['a']"), "sources[0].paths[0]", 9, "a list of paths"),
        (source("paths = [['a']]\nmin_rate = -1"), "sources[0].min_rate", 10, "negative"),
        (source("paths = [['a']]\nmin_rate = 2\nmax_rate = 1"), "sources[0].min_rate", 10, "above"),
        (source("paths = [['a']]\n[[sources]]\nid = 's'"), "sources[1].id", 11, "duplicate"),
        (utility("weight = -1"), "sources[0].utility.weight", 10, "negative"),
        (utility("kind = 'liner'"), "sources[0].utility.kind", 10, "did you mean \"linear\""),
        (utility("alpha = 2"), "sources[0].utility.alpha", 10, "takes only"),
        (
            utility("kind = 'piecewise_linear', points = [[0, 0], [1, 1], [2, 3]]"),
            "sources[0].utility.points[2]",
            10,
            "not concave",
        ),
        (
            utility("kind = 'quadratic', quadratic = -1"),
            "sources[0].utility.quadratic",
            10,
            "concave",
        ),
    ] {
        let error = read_network(&text).unwrap_err();
        assert_eq!((error.invalid.field().as_str(), error.line), (field, Some(line)), "{error}");
        assert!(error.invalid.reason.contains(cause), "{error}");
    }
}

#[test]
fn an_empty_file_is_not_an_empty_network() {
    assert_eq!(read_network("").unwrap_err().to_string(), "links: is missing");
    assert!(read_network("links = []").unwrap().links.is_empty());
}

#[test]
fn a_json_error_names_its_field_and_line() {
    let error = read_network("{\"links\": [\n{\"id\": 7}]}").unwrap_err().to_string();
    assert!(error.starts_with("links[0].id: ") && error.contains("line 2"), "{error}");
}

#[test]
fn among_many_json_sources_the_order_is_kept_and_the_first_fault_is_named() {
    let file = |faults: &[(usize, &str)]| {
        let source = |nth| {
            let fault = faults.iter().find(|fault| fault.0 == nth).map_or("", |fault| fault.1);
            format!(r#"{{"id": "s{nth}", "paths": [["a"]]{fault}}}"#)
        };
        let sources = Vec::from_iter((0..5000).map(source)).join(",\n");
        format!(r#"{{"sources": [{sources}], "links": [{{"id": "a", "capacity": 1}}]}}"#)
    };
    let sources = read_network(&file(&[])).unwrap().sources;
    assert!(sources.iter().map(|it| it.id.to_string()).eq((0..5000).map(|nth| format!("s{nth}"))));
    for (fault, cause) in [(r#", "step": []"#, "line 2001"), (r#", "step": -1"#, "\"s2000\"")] {
        let error = read_network(&file(&[(2000, fault), (4000, fault)])).unwrap_err().to_string();
        assert!(error.starts_with("sources[2000].step") && error.contains(cause), "{error}");
    }
    assert!(read_network(&(file(&[]) + "]")).unwrap_err().to_string().contains("trailing"));
}

#[test]
fn a_utility_is_read_from_one_argument() {
    assert_eq!(parse_utility("linear", Some(2.0), "bit/s"), Ok(Utility::Linear { weight: 2.0 }));
    let fair = parse_utility("kind = 'alpha_fair', alpha = 2", None, "bit/s");
    assert_eq!(fair, Ok(Utility::AlphaFair { weight: 1.0, alpha: 2.0 }));
}
