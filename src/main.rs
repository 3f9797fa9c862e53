//! The `telerule` command.

fn main() -> std::process::ExitCode {
    telerule::command_line()
}
