fn main() -> std::process::ExitCode {
    gemini_otel_interceptor::run()
}
