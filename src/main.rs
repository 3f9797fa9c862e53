//! The `telerule` command.

/// Events, intervals and frames are many small allocations, which this makes far cheaper than the system's does.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    telerule::command_line()
}
