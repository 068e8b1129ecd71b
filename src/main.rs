fn main() -> std::process::ExitCode {
    grantry::cli::run()
}
