//! Reading rates, units and port speeds from text.

use crate::{
    formats::{quantity, speed},
    model::unit,
};

#[track_caller]
fn assert_rates(unit: &str, cases: &[(&str, f64)]) {
    for &(text, rate) in cases {
        assert_eq!(quantity::parse(text, unit), Ok(rate), "{text} in {unit}");
    }
}

#[test]
fn rates_are_read_as_people_write_them() {
    assert_rates("bit/s", &[("10G", 1e10), (" 1.1 Gbit/s ", 1.1e9), ("10,000 Mbps", 1e10)]);
    assert_rates("bit/s", &[("2 GBit/s", 2e9), ("1e3k", 1e6), ("1 MB/s", 8e6), ("5 mbps", 5e6)]);
    assert_rates("bit/s", &[("10Gb", 1e10), ("3 megabits per second", 3e6), ("1 Mo/s", 8e6)]);
    assert_rates("Mbit/s", &[("2 Gbit/s", 2e3), ("94 Mbits/sec", 94.0)]);
    assert_rates("requests/s", &[("2k requests/s", 2e3)]);
    assert_rates("tokens/s", &[("5 tokens/s", 5.0)]);
    assert_rates("items/s", &[("2kitems/s", 2e3)]);
    assert_eq!(quantity::show(999_999.0, "bit/s"), "1 Mbit/s");
    assert_eq!(quantity::show(2.0 / 3.0, "requests/s"), "0.6667 requests/s");
}

#[test]
fn binary_prefixes_are_powers_of_1024() {
    assert_rates("bit/s", &[("512KiB/s", 4_194_304.0), ("1 Kibit/s", 1024.0), ("2Ki", 2048.0)]);
    assert_rates("B/s", &[("1 MiBps", 1_048_576.0), ("1 mebibyte/s", 1_048_576.0)]);
    assert_rates("MiB/s", &[("512 KiB/s", 0.5), ("1GiB/s", 1024.0), ("8.388608 Mbit/s", 1.0)]);
    assert_eq!(unit::per_byte("MiB/s"), Ok(1.0 / 1_048_576.0));
    assert!(!unit::is_same("MiB/s", "MB/s") && unit::is_same("MiB/s", "MiBps"));
}

#[test]
fn periods_convert_to_that_of_the_network() {
    assert_rates("requests/s", &[("600/min", 10.0), ("3.6M requests/hour", 1e3), ("60 RPM", 1.0)]);
    assert_rates("requests/s", &[("120 req per minute", 2.0), ("900/15min", 1.0), ("6k/min", 1e2)]);
    assert_rates("tokens/min", &[("10/s", 600.0), ("90k TPM", 9e4), ("1 t/s", 60.0)]);
    assert_rates("qps", &[("7200 queries/h", 2.0)]);
    assert_rates("bit/s", &[("2 TB/day", 16e12 / 86_400.0), ("600/min", 10.0)]);
    assert_rates("GB/day", &[("2 TB/day", 2e3), ("1 MB/s", 86.4), ("2k", 2e3)]);
    assert_eq!(unit::per_byte("kB/min"), Ok(0.06));
    assert_eq!(quantity::short(2e3, "GB/day"), "2000");
}

#[test]
fn ports_and_carriers_have_their_speeds() {
    assert_rates("bit/s", &[("10GE", 1e10), ("100GbE", 1e11), ("2.5 gbe", 2.5e9), ("GigE", 1e9)]);
    assert_rates("bit/s", &[("E1", 2.048e6), ("T-3", 44.736e6), ("45 Mbps DS-3", 45e6)]);
    assert_rates("bit/s", &[("2x10Gb/s", 2e10), ("4 × 25G", 1e11), ("STM-4x2", 1.24416e9)]);
    assert_rates("bit/s", &[("1000BASE-T (1GE)", 1e9), ("SFP+ (10GE)", 1e10), ("2xE1", 4.096e6)]);
    assert_rates("bit/s", &[("OC192/STM64", 9.95328e9), ("4x1 Gbps + 2x STM-1", 4.31104e9)]);
    assert_rates("Mbit/s", &[("10GE", 1e4), ("10G Ethernet", 1e4), ("E1", 2.048)]);
    assert_rates("B/s", &[("1GbE", 1.25e8)]);
}

#[test]
fn a_label_gives_a_speed_only_if_it_states_just_one() {
    for (label, bits) in [("Lit Fibre (10 Gbps)", 1e10), ("POS OC-48", 2.48832e9), ("155M", 155e6)]
    {
        assert_eq!(speed::in_label(label), Some(bits), "{label}");
    }
    let unclear = "100-155 Mbit/s|1-10GE|< 10 Gbps|up to 1 Gbps|OC3 and below/STM1|GigE/FE/ATM|\
                   N*10Gbit/s|dual 10GE|4G backup|10 GB/s spare|OC-3-12|TAT-14|1Q 2003|7|2 E1";
    for label in unclear.split('|') {
        assert_eq!(speed::in_label(label), None, "{label}");
    }
}

#[test]
fn a_rate_that_is_not_clear_is_refused_with_the_cause() {
    for text in ["", "G", "1,5G", "0,500", "10m", "nan", "1é", "-10GE", "0x10G", "1/0s"] {
        assert!(quantity::parse(text, "bit/s").is_err(), "{text}");
    }
    for unit in ["Mbit/s", "MiB/s", "MW", "TB/day"] {
        assert!(quantity::parse("10G", unit).is_err(), "{unit}");
    }
    for (text, unit, cause) in [
        ("3 requests/s", "bit/s", "does not convert to the network's unit"),
        ("3 tokens/min", "requests/s", "does not convert"),
        ("1 MB/s", "requests/s", "does not convert"),
        ("600/min", "W", "does not convert"),
        ("inf", "bit/s", "it must be finite"),
        ("2 TB", "bit/s", "it is an amount of data"),
        ("2 TB/month", "bit/s", "the period may be"),
        ("10/m", "requests/s", "the period may be"),
        ("10 MB/S", "bit/s", "write bps for bits"),
        ("1M/min", "Mbit/s", "give a bare number or a whole unit"),
        ("10GE", "requests/s", "is a speed in bit/s, but the network counts in"),
    ] {
        let reason = quantity::parse(text, unit).unwrap_err().reason;
        assert!(reason.contains(cause), "{reason}");
    }
}
