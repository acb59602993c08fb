//! Whatever is done to a file, it is either refused or gives a network that can be read back.

use super::{
    GML, Options,
    datasets::{NATIVE, XML},
    import,
};
use crate::formats::{NetworkFile, read_network};

const FILES: &[&str] = &[
    GML,
    NATIVE,
    XML,
    "NODES 2\nlabel x y\na 0 0\nb 1 1\nEDGES 1\nlabel src dest bw\ne 0 1 5\nDEMANDS 1\nlabel src dest bw\nd 0 1 2",
    "Mbit/s,ü,b,Total\nü,0,2x10GE,1\nb,E1,,1\nTotal,1,1,2",
    "Circuit ID;Side A;Side Z;bw in KiB/s;unit\nx;a;b;1,5;\ny;b;a;2 TB per day;Mbps",
    "id;path;capacity;link_unit;group;priority;uses\nx;x;1,5;;g/h;-1;x=2,5\ny;x,y;2;tokens/s;g;;x=1|y=4k",
    r#"{"graph": {"demands": {"0": {"1": 2}}}, "nodes": [{"id": 0}, {"id": 1, "name": "\"é"}],
        "links": [{"source": 0, "target": 1, "capacity": NaN}]}"#,
];

#[test]
fn a_damaged_file_never_panics_or_gives_a_broken_network() {
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(0), 0);
    let noise: Vec<_> = "\n\n,,; \t()[]<>\"\\/-+x×é0.eİ".chars().collect();
    for _ in 0..2000 {
        let mut text: Vec<_> = rng.choice(FILES).unwrap().chars().collect();
        for _ in 0..rng.usize(1..4) {
            let start = rng.usize(..=text.len());
            let end = text.len().min(start + rng.usize(..4).pow(3));
            let inserted = rng.choice(&noise).copied().filter(|_| rng.bool());
            text.splice(start..end, inserted);
        }
        let text = String::from_iter(text);
        let options =
            Options { default_capacity: Some(1.0), both_ways: rng.bool(), ..Options::default() };
        if let Ok(network) = import(&text, rng.bool().then_some(&text), options) {
            let written = NetworkFile::of_network(&network).into_toml();
            assert_eq!(read_network(&written).unwrap().links, network.links, "{text}");
            accepted += 1;
        }
    }
    assert!(accepted > 100, "{accepted}");
}
