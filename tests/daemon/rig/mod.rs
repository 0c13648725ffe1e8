//! A home folder of its own, and the program in it. All traffic is on loopback.

pub mod collector;

use std::collections::BTreeMap;
use std::io::Write;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use reqwest::blocking::{Client, RequestBuilder};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::fixtures::{Recorded, capture};
use crate::support::list;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_gemini-otel-interceptor");

/// Below the range that the kernel hands out, and never the same twice.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next =
        || (10_000 + (std::process::id() * 500 + NEXT.fetch_add(1, Ordering::Relaxed)) % 20_000) as u16;
    std::iter::repeat_with(next).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// The limit is only there to end a test that has failed.
#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(90), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(plain).unwrap();
    packer.finish().unwrap()
}

fn client(http2: bool) -> Client {
    #[expect(deprecated)]
    rustls::crypto::ring::default_provider().install_default().ok();
    let builder = Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .redirect(reqwest::redirect::Policy::none())
        .timeout(None);
    if http2 { builder.http2_prior_knowledge() } else { builder }.build().unwrap()
}

pub struct Home {
    folder: TempDir,
    pub program: PathBuf,
    pub port: u16,
    pub env: BTreeMap<String, String>,
}

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// What `doctor --json` said.
pub struct Diagnosis {
    pub ran: Ran,
    pub checks: Vec<Value>,
}

impl Home {
    /// It forwards nowhere until told to.
    pub fn new() -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        let root = folder.path().display().to_string();
        let system = ("GEMINI_CLI_SYSTEM_SETTINGS_PATH".to_owned(), format!("{root}/system.json"));
        let env =
            [("HOME".to_owned(), root.clone()), ("PATH".to_owned(), format!("{root}/bin")), system].into();
        std::fs::create_dir(folder.path().join("project")).unwrap();
        let home = Self { folder, program: PROGRAM.into(), port, env };
        home.set("PORT", port).set("FORWARD_BASE", "none").set("DATA_DIR", format!("{root}/data"))
    }

    pub fn set(self, setting: &str, value: impl ToString) -> Self {
        self.var(&format!("GEMINI_OTEL_INTERCEPTOR_{setting}"), value)
    }

    pub fn var(mut self, name: &str, value: impl ToString) -> Self {
        self.env.insert(name.to_owned(), value.to_string());
        self
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn write(&self, file: &str, bytes: impl AsRef<[u8]>) -> String {
        std::fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        std::fs::write(self.path(file), bytes).unwrap();
        self.path(file).display().to_string()
    }

    pub fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(file)).unwrap()).into_owned()
    }

    /// From now on it runs a copy of the program, which a test may remove.
    pub fn install_as(&mut self, file: &str) -> PathBuf {
        let installed = self.path(file);
        std::fs::hard_link(&self.program, &installed)
            .or_else(|_| std::fs::copy(&self.program, &installed).map(drop))
            .unwrap();
        // A child that another test is starting may still have the copy open for writing.
        until("the copy to be runnable", || self.command(&installed).arg("--version").output().is_ok());
        self.program = installed.clone();
        installed
    }

    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(&self.env).current_dir(self.path("project"));
        command
    }

    pub fn run_with_input(&self, args: &[&str], input: &[u8]) -> Ran {
        let input = std::fs::File::open(self.write("input", input)).unwrap();
        let output = self.command(&self.program).args(args).stdin(input).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran { code: output.status.code(), out, err }
    }

    pub fn run(&self, args: &[&str]) -> Ran {
        self.run_with_input(args, b"")
    }

    #[track_caller]
    pub fn ok(&self, args: &[&str]) -> String {
        let ran = self.run(args);
        assert_eq!(ran.code, Some(0), "{args:?}: {}{}", ran.out, ran.err);
        ran.out
    }

    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.ok(&[args, &["--json"]].concat())).unwrap()
    }

    #[track_caller]
    pub fn fails(&self, args: &[&str], saying: &str) {
        let ran = self.run(args);
        assert!(ran.code == Some(1) && ran.err.contains(saying), "{args:?} gave {:?}: {}", ran.code, ran.err);
    }

    pub fn doctor(&self) -> Diagnosis {
        let ran = self.run(&["doctor", "--json"]);
        let report: Value = serde_json::from_str(&ran.out).unwrap();
        Diagnosis { ran, checks: list(&report["checks"]).to_vec() }
    }

    pub fn start(&self) -> Daemon {
        self.start_by(self.command(&self.program))
    }

    pub fn start_by(&self, mut command: Command) -> Daemon {
        let log = std::fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        let child =
            command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let mut daemon =
            Daemon { child, url: format!("http://127.0.0.1:{}", self.port), http: client(false) };
        until("the daemon", || {
            assert!(
                daemon.child.try_wait().unwrap().is_none(),
                "the daemon has exited: {}",
                self.read("log")
            );
            daemon.get("/health").send().is_ok()
        });
        daemon
    }
}

/// Dropping it is `kill -9`.
pub struct Daemon {
    child: Child,
    pub url: String,
    http: Client,
}

impl Daemon {
    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.http.get(format!("{}{path}", self.url))
    }

    pub fn post(&self, path: &str, content_type: &str, body: impl Into<Vec<u8>>) -> RequestBuilder {
        let client = if content_type == "application/grpc" { &client(true) } else { &self.http };
        client.post(format!("{}{path}", self.url)).header("content-type", content_type).body(body.into())
    }

    pub fn post_json(&self, json: &str) -> RequestBuilder {
        self.post("/v1/logs", "application/json", json)
    }

    pub fn request(&self, recorded: &Recorded) -> RequestBuilder {
        if let Some(frame) = recorded.grpc_frame() {
            return self.post(&recorded.path, "application/grpc", frame).header("grpc-encoding", "gzip");
        }
        match recorded.protobuf() {
            Some(message) => self.post(&recorded.path, "application/x-protobuf", message),
            None => self.post(&recorded.path, "application/json", &*recorded.body),
        }
    }

    #[track_caller]
    pub fn log(&self, json: &str) {
        assert_eq!(code(self.post_json(json)), 200);
    }

    pub fn play(&self, name: &str) -> &Self {
        capture(name).iter().for_each(|recorded| assert_eq!(code(self.request(recorded)), 200));
        self
    }

    pub fn json(&self, path: &str) -> Value {
        serde_json::from_str(&text(self.get(path))).unwrap()
    }

    pub fn lane(&self, name: &str, signal: &str) -> Value {
        let status = self.json("/status");
        let lanes = list(&status["destinations"]);
        lanes.iter().find(|lane| lane["name"] == name && lane["signal"] == signal).unwrap().clone()
    }

    pub fn drain(&self) -> &Self {
        until("an empty backlog", || self.json("/status")["backlog_bytes"] == 0);
        self
    }

    /// Ctrl-C, which ends every session.
    pub fn stop(self) {
        self.stop_by(Signal::INT);
    }

    pub fn stop_by(mut self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

pub fn code(request: RequestBuilder) -> u16 {
    request.send().unwrap().status().as_u16()
}

pub fn text(request: RequestBuilder) -> String {
    request.send().unwrap().text().unwrap()
}
