#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shadowprice::internals::fuzz_rate(bytes));
