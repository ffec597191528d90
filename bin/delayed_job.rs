//! The stock binary, under the name that Ruby gives it and that no shell has taken.

fn main() -> std::process::ExitCode {
    delayed_job::cli::main(delayed_job::App::new())
}
