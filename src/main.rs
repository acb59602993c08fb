//! The `shadowprice` command.

fn main() -> std::process::ExitCode {
    shadowprice::main()
}
