//! The lines for `tc -batch` that make and change the classes, and reading what `tc` says of them.
//!
//! Rates are in bytes a second, and count whole frames. No class borrows from another, since the server shares out
//! what one leaves. Packets that are in no class bypass them all.

use std::{collections::HashMap, time::Duration};

use serde::Deserialize;

use super::class::Interface;
use crate::formats::quantity;

/// The handle by which the shaper knows its own qdisc.
pub(super) const HANDLE: u16 = 0x5350;
/// A socket with this priority bypasses the classes. Only a privileged process can set it.
pub(crate) const UNSHAPED: u32 = (HANDLE as u32) << 16;

/// Below this a class drops everything, since HTB would let a packet through now and then.
pub(super) const MIN_RATE: f64 = 1e3;
pub(super) const MAX_RATE: f64 = 5e10;
/// The seconds' worth of its rate that a class may send at once, and that its queue holds.
const BURST: f64 = 0.01;
const QUEUE: f64 = 0.05;
const FRAME_BYTES: f64 = 1514.0;
const QUEUE_FRAMES: (f64, f64) = (32.0, 10_000.0);
/// The unit in which the kernel shows a class's tokens.
const TICK: Duration = Duration::from_nanos(64);

pub(super) fn add_root(interface: &Interface) -> String {
    format!("qdisc replace dev {interface} root handle {HANDLE:x}: htb default 0\n")
}

pub(super) fn remove_root(interface: &Interface) -> String {
    format!("qdisc del dev {interface} root\n")
}

pub(super) fn set_class(interface: &Interface, number: u16, rate: f64) -> String {
    let frames = (QUEUE * rate / FRAME_BYTES).clamp(QUEUE_FRAMES.0, QUEUE_FRAMES.1) as u32;
    let (frames, rate) = (if rate < MIN_RATE { 0 } else { frames }, rate.clamp(MIN_RATE, MAX_RATE));
    let (bits, burst) = ((8.0 * rate) as u64, (BURST * rate).max(2.0 * FRAME_BYTES) as u64);
    format!(
        "class replace dev {interface} parent {HANDLE:x}: classid {HANDLE:x}:{number:x} \
         htb rate {bits}bit burst {burst} cburst {burst} quantum 65536\n\
         qdisc replace dev {interface} parent {HANDLE:x}:{number:x} handle {number:x}: pfifo limit {frames}\n"
    )
}

pub(super) fn remove_class(interface: &Interface, number: u16) -> String {
    format!("class del dev {interface} classid {HANDLE:x}:{number:x}\n")
}

/// An entry of `tc -json -statistics qdisc show`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Qdisc {
    pub kind: String,
    handle: String,
    pub root: bool,
    pub bytes: u64,
    pub drops: u64,
    pub backlog: u64,
}

impl Qdisc {
    /// It is 0 for one that the kernel has chosen by itself.
    pub fn handle(&self) -> u16 {
        u16::from_str_radix(self.handle.trim_end_matches(':'), 16).unwrap_or_default()
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct ClassState {
    pub rate: f64,
    /// How long the class had to wait after its last packet.
    pub debt: Duration,
}

/// Reads `tc -statistics class show`, which older versions cannot give as JSON.
pub(super) fn read_classes(text: &str) -> HashMap<u16, ClassState> {
    let read = |entry: &str| {
        let after = |key| entry.split_whitespace().skip_while(|word| *word != key).nth(1);
        let number = u16::from_str_radix(entry.split_whitespace().next()?, 16).ok()?;
        let rate = quantity::parse(after("rate")?, "bit/s").ok()? / 8.0;
        let tokens: i32 = after("tokens:")?.parse().ok()?;
        Some((number, ClassState { rate, debt: TICK * tokens.min(0).unsigned_abs() }))
    };
    text.split(&format!("class htb {HANDLE:x}:")).skip(1).filter_map(read).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_is_read_with_its_rate_and_its_debt() {
        let text = "class htb 5350:1a root leaf 1a: prio 0 rate 1600Kbit ceil 1600Kbit burst 3Kb cburst 3Kb\n \
                    Sent 9 bytes 1 pkt (dropped 0, overlimits 0 requeues 0)\n backlog 0b 0p requeues 0\n \
                    lended: 1 borrowed: 0 giants: 0\n tokens: -15625000 ctokens: -15625000\n";
        let expected = ClassState { rate: 2e5, debt: Duration::from_secs(1) };
        assert_eq!(read_classes(text), HashMap::from([(0x1a, expected)]));
    }
}
