//! Groups, priorities, uses and the units of links in a network file.

use crate::formats::{NetworkFile, read_network};

/// Seven lines, which end within the group `chat`.
const START: &str = "unit = 'requests/s'
links = [{ id = 'calls', capacity = '6000/min' }, { id = 'other', capacity = 1 },
  { id = 'tokens', capacity = '5.4M/min', unit = 'tokens/s' }]
[[groups]]
id = 'chat'
paths = [['calls', 'tokens']]
max_rate = '600/min'
";

#[test]
fn a_source_inherits_link_by_link_and_the_file_survives_writing() {
    let network = read_network(&format!(
        "{START}weight = 3\npriority = -2\nopen = true\nmax_subgroups = 5\nuses = {{ calls = 2, tokens = '4k' }}
        [[sources]]\nid = 's'\ngroup = 'chat/new'\nuses = {{ calls = 3 }}"
    ))
    .unwrap();
    assert_eq!((network.links[0].capacity, network.links[2].capacity), (100.0, 90_000.0));
    assert_eq!(network.groups.get("chat").unwrap().max_rate, Some(10.0));
    let source = &network.sources[0];
    assert_eq!((source.uses().of("calls"), source.uses().of("tokens")), (3.0, 4000.0));
    assert_eq!((source.priority().get(), source.paths[0].join(" ")), (-2, "calls tokens".into()));

    let file = || NetworkFile::of_network(&network);
    for text in [file().into_toml(), serde_json::to_string(&file()).unwrap()] {
        assert_eq!(read_network(&text).unwrap(), network, "{text}");
    }
}

#[test]
fn a_bad_policy_is_refused_with_its_field_line_and_cause() {
    let chat = |keys: &str| format!("{START}{keys}");
    let group = |keys: &str| chat(&format!("[[groups]]\n{keys}"));
    let source = |keys: &str| chat(&format!("[[sources]]\nid = 's'\n{keys}"));
    let member = |keys: &str| source(&format!("group = 'chat'\n{keys}"));
    for (text, field, line, cause) in [
        (source("group = 'chta'"), "sources[0].group", 10, "did you mean \"chat\""),
        (source("group = 'billing'"), "sources[0].group", 10, "the outermost groups are \"chat\""),
        (source("group = 'chat/eval'"), "sources[0].group", 10, "not open to new subgroups"),
        (source("group = 'chat/'"), "sources[0].group", 10, "a name on each side"),
        (member("uses = { other = 2 }"), "sources[0].uses.other", 11, "not on any of its paths"),
        (member("uses = { token = 2 }"), "sources[0].uses.token", 11, "did you mean \"tokens\""),
        (member("uses = { tokens = 0 }"), "sources[0].uses.tokens", 11, "must be above 0"),
        (member("uses = { tokens = -1 }"), "sources[0].uses.tokens", 11, "must be above 0"),
        (member("uses = { tokens = nan }"), "sources[0].uses.tokens", 11, "finite"),
        (member("uses = { tokens = inf }"), "sources[0].uses.tokens", 11, "finite"),
        (member("uses = { tokens = 1e13 }"), "sources[0].uses.tokens", 11, "must be between"),
        (member("uses = { tokens = '4 pages' }"), "sources[0].uses.tokens", 11, "is not a number"),
        (member("uses = 400"), "sources[0].uses", 11, "as in { tokens = 400 }"),
        (member("priority = 9"), "sources[0].priority", 11, "between -8 and 8"),
        (member("priority = 'high'"), "sources[0].priority", 11, "a whole number"),
        (member("weight = 2"), "sources[0].weight", 11, "unknown key"),
        (member("utility = { kind = 'linear' }"), "sources[0].utility", 11, "a group is a budget"),
        (member("min_rate = 11"), "groups[0].max_rate", 7, "add up to 11"),
        (chat("uses = { other = 2 }"), "groups[0].uses.other", 8, "not on any of its paths"),
        (chat("uses = { tokns = 2 }"), "groups[0].uses.tokns", 8, "did you mean \"tokens\""),
        (chat("weight = 0"), "groups[0].weight", 8, "`max_rate = 0` blocks a group"),
        (chat("wieght = 2"), "groups[0].wieght", 8, "did you mean \"weight\""),
        (chat("max_subgroups = 2"), "groups[0].max_subgroups", 8, "only with `open = true`"),
        (group("id = 'chat'"), "groups[1].id", 9, "duplicate"),
        (group("id = 'a/b/c/d/e/f/g/h/i'"), "groups[1].id", 9, "nested 9 deep; the limit is 8"),
        (group("id = 'g'\npaths = [['cals']]"), "groups[1].paths[0][0]", 10, "did you mean"),
        (START.replace("tokens/s", "tokens/min"), "links[2].unit", 3, "the same period"),
    ] {
        let error = read_network(&text).unwrap_err();
        assert_eq!((error.invalid.field().as_str(), error.line), (field, Some(line)), "{error}");
        assert!(error.invalid.reason.contains(cause), "{error}");
    }
}
