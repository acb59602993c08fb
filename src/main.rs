//! The `shadowprice` command.

/// A server makes and frees many small messages, which cost the system's allocator a fifth of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    shadowprice::main()
}
